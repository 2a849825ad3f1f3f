'use strict'
// Stand-ins for globals that a host may replace or lack. Fake timers replace `queueMicrotask`, and a
// test runner loads these modules into a realm with its own `Error` and no `Symbol.dispose`.

const { types } = require('node:util')

/** A promise of the engine's own, whatever the global `Promise` is. */
const RESOLVED = (async () => {})()
const NativePromise = /** @type {PromiseConstructor} */ (RESOLVED.constructor)

/**
 * Calls `task` in a microtask.
 * @template R
 * @param {() => R} task
 * @returns {Promise<Awaited<R>>}
 */
function defer(task) {
  return /** @type {Promise<Awaited<R>>} */ (RESOLVED.then(task))
}

// Before Node 24 these are Node's own additions, which a new realm lacks.
/** @type {typeof Symbol.dispose} */
const dispose = Symbol.dispose ?? Symbol.for('nodejs.dispose')
/** @type {typeof Symbol.asyncDispose} */
const asyncDispose = Symbol.asyncDispose ?? Symbol.for('nodejs.asyncDispose')

/**
 * Whether it is an error of any realm.
 * @param {unknown} value
 * @returns {value is Error}
 */
function isError(value) {
  return value instanceof Error || types.isNativeError(value)
}

module.exports = { NativePromise, asyncDispose, defer, dispose, isError }
