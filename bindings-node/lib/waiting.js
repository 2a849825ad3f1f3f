'use strict'
// The timeout and the signal of a wait. The core does the waiting.

const { addAbortListener } = require('node:events')
const { checkMilliseconds, checkOptions, refusal } = require('./checks.js')
const { gateError } = require('./errors.js')
const { native } = require('./native.js')
const { free, listen } = require('./slots.js')

/** @import { Asked, Slot } from './addon.js' */
/** @typedef {{ timeout: number, signal: AbortSignal | undefined }} Limits */
/** @typedef {{ describe(): string }} Subject */

/** @type {Limits} */
const UNLIMITED = { timeout: Infinity, signal: undefined }

/** Node fires a longer timer at once. */
const LONGEST_TIMER = 2 ** 31 - 1

/** @param {unknown} timeout */
function checkTimeout(timeout) {
  return timeout === undefined ? Infinity : checkMilliseconds('the timeout', timeout)
}

/**
 * The timeout of a blocking call.
 * @param {unknown} options
 */
function timeoutOf(options) {
  if (options === undefined) return Infinity
  return checkTimeout(checkOptions('a blocking call', options, ['timeout']).timeout)
}

/**
 * The limits of an async call. Throws the signal's reason if it has been aborted already.
 * @param {unknown} options
 * @returns {Limits}
 */
function limitsOf(options) {
  if (options === undefined) return UNLIMITED
  const given = checkOptions('an async call', options, ['timeout', 'signal'])
  const timeout = checkTimeout(given.timeout)
  const signal = /** @type {AbortSignal | undefined} */ (given.signal ?? undefined)
  if (
    signal !== undefined &&
    (typeof signal.addEventListener !== 'function' || !('aborted' in signal))
  ) {
    throw refusal('the signal', 'an AbortSignal', signal)
  }
  if (signal?.aborted) throw signal.reason
  return { timeout, signal }
}

/**
 * One listener serves all of a signal's waits: adding each takes time in proportion to those
 * before it, and the eleventh draws a warning.
 * @type {WeakMap<AbortSignal, { waits: Set<Wait>, listener: Disposable }>}
 */
const watched = new WeakMap()

/**
 * @param {AbortSignal} signal
 * @param {Wait} wait
 */
function watch(signal, wait) {
  let watching = watched.get(signal)
  if (watching === undefined) {
    const waits = new Set()
    const listener = addAbortListener(signal, () => {
      for (const each of waits) each.cancel(signal.reason)
    })
    watched.set(signal, (watching = { waits, listener }))
  }
  watching.waits.add(wait)
}

/**
 * @param {AbortSignal} signal
 * @param {Wait} wait
 */
function unwatch(signal, wait) {
  const watching = watched.get(signal)
  if (watching?.waits.delete(wait) && watching.waits.size === 0) {
    watched.delete(signal)
    watching.listener[Symbol.dispose]()
  }
}

/** Thousands may be queued, and what each retains is most of its cost: hence no closures. */
class Wait {
  /** @type {NodeJS.Timeout | undefined} */
  timer = undefined
  /** @type {{ reason: unknown } | undefined} */
  failure = undefined

  /**
   * @param {Slot} slot
   * @param {AbortSignal | undefined} signal
   * @param {Subject} subject
   * @param {(slot: Slot, subject: any, argument: any) => unknown} next
   * @param {unknown} argument
   */
  constructor(slot, signal, subject, next, argument) {
    this.slot = slot
    this.signal = signal
    this.subject = subject
    this.next = next
    this.argument = argument
    /** Unset once the wait is over. @type {((wait: Wait) => void) | undefined} */
    this.resolve = undefined
  }

  /** @returns {Promise<Wait>} */
  start() {
    listen(this.slot, this)
    if (this.signal !== undefined) watch(this.signal, this)
    return new Promise((resolve) => (this.resolve = resolve))
  }

  wake() {
    if (this.signal === undefined) this.poll()
    // An abort in the same tick as the grant still wins, and the grant passes on.
    else queueMicrotask(() => this.poll())
  }

  poll() {
    if (this.resolve === undefined) return
    try {
      if (!native.poll(this.slot)) return
    } catch (reason) {
      this.failure = { reason }
    }
    this.end()
  }

  /** @param {unknown} reason */
  cancel(reason) {
    this.failure = { reason }
    this.end()
    free(this.slot)
  }

  /**
   * @param {number} timeout
   * @param {number} [left]
   */
  expireAfter(timeout, left = timeout) {
    if (left > 0) {
      const step = Math.min(Math.ceil(left), LONGEST_TIMER)
      this.timer = setTimeout(() => this.expireAfter(timeout, left - step), step)
      return
    }
    // The news of a grant from another thread may still be on its way.
    this.poll()
    if (this.resolve === undefined) return
    const cause = `timed out after ${timeout} ms waiting for ${this.subject.describe()}`
    this.cancel(gateError('Timeout', `${cause}; try again, or allow more time`))
  }

  end() {
    this.resolve?.(this)
    this.resolve = undefined
    listen(this.slot, undefined)
    if (this.timer !== undefined) clearTimeout(this.timer)
    if (this.signal !== undefined) unwatch(this.signal, this)
  }
}

/** @param {Wait} wait */
function proceed({ failure, next, slot, subject, argument }) {
  if (failure !== undefined) throw failure.reason
  return next(slot, subject, argument)
}

/**
 * Calls `next`, in the caller's async context, with the slot of what was asked for: at once if the
 * core has answered already, and otherwise when it does.
 * @template {Subject} S
 * @template A, R
 * @param {Asked} asked
 * @param {Limits} limits
 * @param {S} subject
 * @param {(slot: Slot, subject: S, argument: A) => R} next
 * @param {A} [argument]
 * @returns {R | Promise<Awaited<R>>}
 */
function whenAnswered(asked, { timeout, signal }, subject, next, argument) {
  if (asked >= 0) return next(asked, subject, /** @type {A} */ (argument))
  const wait = new Wait(~asked, signal, subject, next, argument)
  const ended = wait.start()
  if (timeout !== Infinity) wait.expireAfter(timeout)
  return /** @type {Promise<Awaited<R>>} */ (ended.then(proceed))
}

module.exports = { limitsOf, timeoutOf, whenAnswered }
