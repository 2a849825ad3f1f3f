'use strict'
// What a user's callback may give back. A promise is awaited, and a generator is refused.

const { checkFunction } = require('./checks.js')
const { typeError } = require('./errors.js')
const { NativePromise } = require('./realm.js')

/** @typedef {Promise<unknown> | undefined} Pending The rest of some work, if it has not ended. */

/**
 * @param {any} value
 * @returns {value is PromiseLike<unknown>}
 */
function isThenable(value) {
  return typeof value?.then === 'function'
}

/** @param {any} callback */
function isAsyncFunction(callback) {
  return callback[Symbol.toStringTag] === 'AsyncFunction'
}

/**
 * Refuses a generator, whose body would run only after the callback's guard has been given up.
 * @template R
 * @param {R} result
 * @param {unknown} [given] The value that the callback was given, which it may give back.
 */
function checkResult(result, given) {
  if (typeof result !== 'object' || result === null || result === given) return result
  const tag = /** @type {any} */ (result)[Symbol.toStringTag]
  if (tag !== 'Generator' && tag !== 'AsyncGenerator') return result
  throw typeError(
    'a callback gave libgate a generator, whose body would run after the callback has ended, with ' +
      'nothing held; loop over it inside the callback, or wrap it in an object if it is only a value',
  )
}

/**
 * Refuses a generator function before it is called, which may be much later.
 * @param {string} what
 * @param {any} callback
 */
function checkCallback(what, callback) {
  checkFunction(what, callback)
  const tag = callback[Symbol.toStringTag]
  if (tag === 'GeneratorFunction' || tag === 'AsyncGeneratorFunction') {
    throw typeError(
      `${what} is a generator function, whose body libgate would never run; give a plain or async function`,
    )
  }
}

/**
 * Calls `callback`, and adds its error to `errors`. If it is async, gives a promise of its end.
 * @param {(value: any) => unknown} callback
 * @param {unknown[]} errors
 * @param {() => unknown} [read] Gives its argument.
 * @returns {Pending}
 */
function tryCall(callback, errors, read) {
  try {
    const given = read?.()
    const result = checkResult(callback(given), given)
    if (isThenable(result)) {
      // Nobody is given the result, so a generator there would be lost.
      return NativePromise.resolve(result)
        .then((late) => checkResult(late, given))
        .catch((error) => errors.push(error))
    }
  } catch (error) {
    errors.push(error)
  }
  return undefined
}

/**
 * Takes each step once the one before it has ended. It stays synchronous until a step is not.
 * @param {Generator<Pending, void>} steps
 * @returns {Promise<void> | undefined}
 */
function inOrder(steps) {
  for (let step = steps.next(); !step.done; step = steps.next()) {
    if (step.value !== undefined) return resumeAfter(step.value, steps)
  }
  return undefined
}

/**
 * @param {Pending} first
 * @param {Generator<Pending, void>} rest
 */
async function resumeAfter(first, rest) {
  await first
  for (const pending of rest) if (pending !== undefined) await pending
}

module.exports = { tryCall, checkCallback, checkResult, inOrder, isAsyncFunction, isThenable }
