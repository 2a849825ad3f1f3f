'use strict'
// Calls the finalizers and registry callbacks that the core says are due, each after the one before.

const { tryCall, inOrder, isAsyncFunction } = require('./callbacks.js')
const { throwAll, warn } = require('./errors.js')
const { defer } = require('./realm.js')
const { Frame, callOutside, enclosing } = require('./scope.js')

/** @import { Due, Slot } from './addon.js' */

/**
 * What must outlive a Handle object for it to be finalized. It never refers to that object.
 * @typedef {object} HandleState
 * @property {Slot | null} slot `null` once the native handle has been freed.
 * @property {number} id
 * @property {unknown} value
 * @property {((value: any) => unknown)[]} finalizers
 * @property {Promise<void> | undefined} finalizing The end of async finalizers. It never rejects.
 */

/**
 * By a registry's number, the function that it wants called with the id of a member that has died.
 * @type {Map<number, WeakRef<(id: number) => unknown>>}
 */
const removalCallbacks = new Map()

/** As in the core, finalizations nest this deep, and deeper ones run one after another. */
const MAX_DEPTH = 32
let depth = 0
/** @type {[Due[], HandleState | null][]} */
const postponed = []

/**
 * @param {Due[]} due
 * @param {HandleState | null} handle
 * @param {unknown[]} errors
 * @param {boolean} isAwaited
 */
function* callEach(due, handle, errors, isAwaited) {
  const { value, finalizers } = handle ?? { finalizers: [] }
  if (handle !== null) Object.assign(handle, { value: undefined, finalizers: [] })
  for (const [registry, number] of due) {
    const isFinalizer = typeof registry !== 'number'
    /** @type {((argument: any) => unknown) | undefined} */
    const callback = isFinalizer ? finalizers[number] : removalCallbacks.get(registry)?.deref()
    if (callback === undefined) continue
    const read = () => (isFinalizer ? value : number)
    // An awaited callback is part of its caller's factory or update, and so cannot wait for that.
    const isInside = isAwaited && isAsyncFunction(callback)
    yield tryCall(isInside ? callback : (argument) => callOutside(callback, argument), errors, read)
  }
}

/**
 * Calls what is due as far as the first async callback, and gives a promise of the rest.
 * @param {Due[]} due
 * @param {HandleState | null} handle
 * @param {unknown[]} errors
 * @param {boolean} isAwaited
 */
function begin(due, handle, errors, isAwaited) {
  const callAll = () => inOrder(callEach(due, handle, errors, isAwaited))
  if (handle === null) return callAll()
  // A frame slows promises before Node 24, so finalizers that show no sign of being async get none.
  const mayBeAsync = isAwaited || handle.finalizers.some(isAsyncFunction)
  const frame = mayBeAsync ? new Frame('finalizer', handle.id) : null
  try {
    handle.finalizing = frame === null ? callAll() : frame.run(callAll)
  } finally {
    if (handle.finalizing === undefined) frame?.close()
    else handle.finalizing.then(() => frame?.close())
  }
  return handle.finalizing
}

/**
 * Throws the callbacks' errors together, once all of them have ended.
 * @param {Promise<void> | undefined} pending
 * @param {unknown[]} errors
 * @param {HandleState | null} handle
 */
function report(pending, errors, handle) {
  const during = handle ? `in finalizing handle ${handle.id}` : "after a registry's member died"
  if (pending !== undefined) return pending.then(() => throwAll(errors, during))
  throwAll(errors, during)
  return undefined
}

/** @param {any} error */
function warnOfFailure(error) {
  warn('GATE_FINALIZER_FAILED', error.message, error)
}

/**
 * Calls everything in `due`. If some of it is async, a caller that awaits gets a promise of its end;
 * for any other caller, the errors become a warning.
 * @param {Due[]} due
 * @param {HandleState | null} handle
 * @param {boolean} isAwaited
 * @returns {Promise<void> | undefined}
 */
function finalize(due, handle, isAwaited) {
  if (due.length === 0) return undefined
  if (depth === MAX_DEPTH) {
    if (isAwaited) return defer(() => finalize(due, handle, true))
    postponed.push([due, handle])
    return undefined
  }
  /** @type {unknown[]} */
  const errors = []
  let pending
  depth++
  try {
    pending = begin(due, handle, errors, isAwaited)
    if (depth === MAX_DEPTH) finalizePostponed(errors)
  } finally {
    depth--
  }
  const reported = report(pending, errors, handle)
  if (isAwaited) return reported
  reported?.catch(warnOfFailure)
  return undefined
}

/** @param {unknown[]} errors Collects the errors of those that end at once. */
function finalizePostponed(errors) {
  for (let next = postponed.shift(); next !== undefined; next = postponed.shift()) {
    const [due, handle] = next
    /** @type {unknown[]} */
    const failures = []
    const pending = begin(due, handle, failures, false)
    if (pending === undefined) errors.push(...failures)
    else report(pending, failures, handle)?.catch(warnOfFailure)
  }
}

/**
 * Finalizes after a garbage collection, when there is no caller to throw to.
 * @param {Due[]} due
 * @param {HandleState | null} handle
 */
function finalizeCollected(due, handle) {
  try {
    finalize(due, handle, false)
  } catch (error) {
    warnOfFailure(error)
  }
}

/**
 * The end of the finalizers that are under way, unless the caller is one of them.
 * @param {HandleState} handle
 */
function whenFinalized({ id, finalizing }) {
  return enclosing('finalizer').includes(id) ? undefined : finalizing
}

module.exports = { finalize, finalizeCollected, removalCallbacks, whenFinalized }
