'use strict'
// The timeout and the signal of a wait. The core does the waiting.

const { addAbortListener } = require('node:events')
const { checkMilliseconds, checkOptions, refusal } = require('./checks.js')
const { Countdown, watchForOverdue } = require('./deadlines.js')
const { GateError, gateError } = require('./errors.js')
const { native } = require('./native.js')
const { NativePromise, defer, dispose } = require('./realm.js')
const { free, listen } = require('./slots.js')

/** @import { Asked, Slot } from './addon.js' */
/** @typedef {{ timeout: number, signal: AbortSignal | undefined }} Limits */
/**
 * @typedef {object} Subject What a wait is for.
 * @property {boolean} isShared Whether other threads may queue behind the wait.
 * @property {() => string} describe
 * @property {() => Slot | undefined} [answerIfKnown] Asked when another thread has cancelled the wait.
 */

/** @type {Limits} */
const UNLIMITED = { timeout: Infinity, signal: undefined }

/** V8's own `Error.stackTraceLimit`. */
const DEFAULT_FRAMES = 10
/** What a timed wait records, since each frame costs time: up to four of libgate's, and its callers. */
const CALL_FRAMES = 6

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
      for (const each of waits) each.cancel(signal.reason, true)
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
    Reflect.get(watching.listener, dispose).call(watching.listener)
  }
}

/** Thousands may be queued, and what each retains is most of its cost: hence no closures. */
class Wait {
  /** @type {{ timeout: number, countdown: InstanceType<typeof Countdown>, call: Error } | undefined} */
  timed = undefined
  /** @type {{ reason: unknown, isAbort: boolean } | undefined} */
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
    return new NativePromise((resolve) => (this.resolve = resolve))
  }

  wake() {
    if (this.signal === undefined) this.poll()
    // An abort in the same tick as the grant still wins, and the grant passes on.
    else defer(() => this.poll())
  }

  poll() {
    if (this.resolve === undefined) return
    try {
      if (!native.poll(this.slot)) return
    } catch (error) {
      listen(this.slot, undefined)
      // A timeout from the addon means that another thread found this wait overdue.
      const isOverdue = error instanceof GateError && error.code === 'ERR_GATE_TIMEOUT'
      const answer = isOverdue ? this.subject.answerIfKnown?.() : undefined
      if (answer !== undefined) this.slot = answer
      else this.failure = { reason: isOverdue ? this.timeoutError() : error, isAbort: false }
    }
    this.end()
  }

  /**
   * @param {unknown} reason
   * @param {boolean} isAbort
   */
  cancel(reason, isAbort) {
    this.failure = { reason, isAbort }
    try {
      this.end()
    } finally {
      free(this.slot)
    }
  }

  /**
   * @param {number} timeout
   * @param {Error} call Has the caller's stack.
   */
  expireAfter(timeout, call) {
    if (this.subject.isShared && timeout > 0) native.setDeadline(this.slot, timeout)
    this.timed = { timeout, countdown: new Countdown(this), call }
    this.timed.countdown.start(timeout)
  }

  expire() {
    // The news of a grant from another thread may still be on its way.
    this.poll()
    if (this.resolve !== undefined) this.cancel(this.timeoutError(), false)
  }

  timeoutError() {
    const cause = `timed out after ${this.timed?.timeout} ms waiting for ${this.subject.describe()}`
    return gateError('Timeout', `${cause}; try again, or allow more time`)
  }

  end() {
    this.resolve?.(this)
    this.resolve = undefined
    listen(this.slot, undefined)
    this.timed?.countdown.stop()
    if (this.signal !== undefined) unwatch(this.signal, this)
  }
}

/** @param {Wait} wait */
function proceed({ failure, next, slot, subject, argument, timed }) {
  if (failure === undefined) return next(slot, subject, argument)
  if (!failure.isAbort) showCaller(/** @type {Error} */ (failure.reason), timed?.call)
  throw failure.reason
}

/**
 * Replaces the stack of an error that a timer or another caller caused. Recording a stack is slow, so
 * only a timed wait does it at the call. For the rest, V8 lists the functions that await the result.
 * @param {Error} error
 * @param {Error | undefined} call
 */
function showCaller(error, call) {
  const stack = call?.stack
  if (typeof stack === 'string') error.stack = stack.replace(/^.*/, () => String(error))
  else Error.captureStackTrace(error)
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
  if (subject.isShared) watchForOverdue()
  if (timeout !== Infinity) {
    // Not in a function of its own, which would take up a frame. A limit that the user chose stands.
    const isCut =
      Error.stackTraceLimit === DEFAULT_FRAMES && Reflect.set(Error, 'stackTraceLimit', CALL_FRAMES)
    const call = new Error()
    if (isCut) Error.stackTraceLimit = DEFAULT_FRAMES
    wait.expireAfter(timeout, call)
  }
  return /** @type {Promise<Awaited<R>>} */ (ended.then(proceed))
}

module.exports = { limitsOf, timeoutOf, whenAnswered }
