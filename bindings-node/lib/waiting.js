'use strict'
// The timeout and the signal of a wait. The core does the waiting.

const { addAbortListener } = require('node:events')
const { checkMilliseconds, checkOptions, refusal } = require('./checks.js')
const { Timer, now, watchForOverdue } = require('./deadlines.js')
const { gateError, hasCode } = require('./errors.js')
const { native } = require('./native.js')
const { NativePromise, defer, dispose } = require('./realm.js')
const { free, listen } = require('./slots.js')

/** @import { Requested, Slot } from './addon.js' */
/**
 * @typedef {object} WaitOptions
 * @property {number} timeout
 * @property {AbortSignal | undefined} signal
 * @property {number} [since] When the timeout began, if several waits share it.
 * @property {Error} [call] Has the caller's stack, if several waits share the timeout.
 */
/**
 * @typedef {object} WaitTarget What a wait is for.
 * @property {boolean} isShared Whether other threads may queue behind the wait.
 * @property {() => string} describe
 * @property {() => void} [countTimeout]
 * @property {() => Slot | undefined} [resultIfReady] Called if another thread cancels the wait.
 */

/** @type {WaitOptions} */
const UNLIMITED = { timeout: Infinity, signal: undefined }

/** V8's own `Error.stackTraceLimit`. */
const DEFAULT_FRAMES = 10
/** How many frames a timed wait records, of which up to four are libgate's. Each costs time. */
const CALL_FRAMES = 6

/** @param {unknown} timeout */
function checkTimeout(timeout) {
  return timeout === undefined ? Infinity : checkMilliseconds('the timeout', timeout)
}

/**
 * The timeout of a blocking call.
 * @param {unknown} options
 * @param {string[]} [extra] The names of the call's other options.
 */
function timeoutOf(options, extra) {
  if (options === undefined) return Infinity
  return checkTimeout(
    checkOptions('a blocking call', options, ['timeout', ...(extra ?? [])]).timeout,
  )
}

/**
 * The timeout and signal of an async call. Throws the signal's reason if it has been aborted already.
 * @param {unknown} options
 * @param {string[]} [extra] The names of the call's other options.
 * @returns {WaitOptions}
 */
function waitOptionsOf(options, extra) {
  if (options === undefined) return UNLIMITED
  const given = checkOptions('an async call', options, ['timeout', 'signal', ...(extra ?? [])])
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
 * Makes one timeout cover all the waits of a call. The later ones start too far from the caller to
 * record its stack.
 * @param {WaitOptions} waitOptions
 */
function startClock(waitOptions) {
  if (waitOptions.timeout === Infinity) return waitOptions
  return { ...waitOptions, since: now(), call: new Error() }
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
      for (const each of waits) each.abort(signal.reason)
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

/** One async wait. It has no closures, since thousands may be queued and memory is their main cost. */
class Wait {
  /** @type {{ timeout: number, timer: InstanceType<typeof Timer>, call: Error } | undefined} */
  timed = undefined
  /** @type {{ reason: unknown, isAbort: boolean } | undefined} */
  failure = undefined

  /**
   * @param {Slot} slot
   * @param {AbortSignal | undefined} signal
   * @param {WaitTarget} target
   * @param {(slot: Slot, target: any, argument: any) => unknown} next
   * @param {unknown} argument
   */
  constructor(slot, signal, target, next, argument) {
    this.slot = slot
    this.signal = signal
    this.target = target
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
      const isOverdue = hasCode(error, 'ERR_GATE_TIMEOUT')
      const result = isOverdue ? this.target.resultIfReady?.() : undefined
      if (result !== undefined) this.slot = result
      else this.failure = { reason: isOverdue ? this.timeOut() : error, isAbort: false }
    }
    this.end()
  }

  /** @param {any} reason */
  abort(reason) {
    // That is the reason of `AbortSignal.timeout`.
    if (reason?.name === 'TimeoutError') this.target.countTimeout?.()
    this.cancel(reason, true)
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
   * @param {number} left How much of the timeout remains.
   * @param {Error} call Has the caller's stack.
   */
  expireAfter(timeout, left, call) {
    if (this.target.isShared && left > 0) native.setDeadline(this.slot, left)
    this.timed = { timeout, timer: new Timer(this), call }
    this.timed.timer.start(left)
  }

  expire() {
    // Another thread may have granted it, with the wake-up still on its way.
    this.poll()
    if (this.resolve !== undefined) this.cancel(this.timeOut(), false)
  }

  /** Counts the timeout, and returns its error. */
  timeOut() {
    this.target.countTimeout?.()
    const cause = `timed out after ${this.timed?.timeout} ms waiting for ${this.target.describe()}`
    return gateError('Timeout', `${cause}; try again, or allow more time`)
  }

  end() {
    this.resolve?.(this)
    this.resolve = undefined
    listen(this.slot, undefined)
    this.timed?.timer.stop()
    if (this.signal !== undefined) unwatch(this.signal, this)
  }
}

/** @param {Wait} wait */
function proceed({ failure, next, slot, target, argument, timed }) {
  if (failure === undefined) return next(slot, target, argument)
  if (!failure.isAbort) setCallerStack(/** @type {Error} */ (failure.reason), timed?.call)
  throw failure.reason
}

/**
 * Replaces the stack of an error that a timer or another caller caused. Recording a stack is slow, so
 * only a timed wait does it at the call. For the rest, V8 lists the functions that await the result.
 * @param {Error} error
 * @param {Error | undefined} call
 */
function setCallerStack(error, call) {
  const stack = call?.stack
  if (typeof stack === 'string') error.stack = stack.replace(/^.*/, () => String(error))
  else Error.captureStackTrace(error)
}

/**
 * Calls `next`, in the caller's async context, with the slot of a request's result: at once if that
 * is ready, and otherwise when the wait ends.
 * @template {WaitTarget} S
 * @template A, R
 * @param {Requested} requested
 * @param {WaitOptions} waitOptions
 * @param {S} target
 * @param {(slot: Slot, target: S, argument: A) => R} next
 * @param {A} [argument]
 * @returns {R | Promise<Awaited<R>>}
 */
function whenReady(requested, { timeout, signal, since, call }, target, next, argument) {
  if (requested >= 0) return next(requested, target, /** @type {A} */ (argument))
  const wait = new Wait(~requested, signal, target, next, argument)
  const ended = wait.start()
  if (target.isShared) watchForOverdue()
  if (timeout !== Infinity) {
    // This is inline because a function would use up a stack frame. A user's own limit is left alone.
    const isCut =
      Error.stackTraceLimit === DEFAULT_FRAMES && Reflect.set(Error, 'stackTraceLimit', CALL_FRAMES)
    call ??= new Error()
    if (isCut) Error.stackTraceLimit = DEFAULT_FRAMES
    wait.expireAfter(timeout, since === undefined ? timeout : timeout - (now() - since), call)
  }
  return /** @type {Promise<Awaited<R>>} */ (ended.then(proceed))
}

module.exports = { startClock, waitOptionsOf, timeoutOf, whenReady }
