'use strict'
// The timeout and the signal of a wait. The core does the waiting.

const { addAbortListener } = require('node:events')
const { checkMilliseconds, checkOptions, refusal } = require('./checks.js')
const { gateError } = require('./errors.js')
const { native } = require('./native.js')
const { free, listeners } = require('./slots.js')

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
  if (signal !== undefined && typeof signal.addEventListener !== 'function') {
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

class Wait {
  /**
   * @param {Slot} slot
   * @param {AbortSignal | undefined} signal
   * @param {(slot: Slot) => void} resolve
   * @param {(error: unknown) => void} reject
   */
  constructor(slot, signal, resolve, reject) {
    this.slot = slot
    this.signal = signal
    this.resolve = resolve
    this.reject = reject
    this.isOver = false
    /** @type {NodeJS.Timeout | undefined} */
    this.timer = undefined
    listeners.set(slot, this)
    if (signal !== undefined) watch(signal, this)
  }

  wake() {
    if (this.signal === undefined) this.poll()
    // An abort in the same tick as the grant still wins, and the grant passes on.
    else queueMicrotask(() => this.poll())
  }

  poll() {
    if (this.isOver) return
    try {
      if (!native.poll(this.slot)) return
      this.resolve(this.slot)
    } catch (error) {
      this.reject(error)
    }
    this.end()
  }

  /** @param {unknown} reason */
  cancel(reason) {
    this.end()
    this.reject(reason)
    free(this.slot)
  }

  /**
   * @param {number} left
   * @param {() => Error} makeError
   */
  expireAfter(left, makeError) {
    if (left > 0) {
      const step = Math.min(Math.ceil(left), LONGEST_TIMER)
      this.timer = setTimeout(() => this.expireAfter(left - step, makeError), step)
      return
    }
    // The news of a grant from another thread may still be on its way.
    this.poll()
    if (!this.isOver) this.cancel(makeError())
  }

  end() {
    this.isOver = true
    listeners.delete(this.slot)
    if (this.timer !== undefined) clearTimeout(this.timer)
    if (this.signal !== undefined) unwatch(this.signal, this)
  }
}

/**
 * Waits for a request that was not answered at once, and gives the slot of its result.
 * @param {Asked} asked
 * @param {Limits} limits
 * @param {Subject} subject
 * @returns {Promise<Slot>}
 */
function waitFor(asked, { timeout, signal }, subject) {
  return new Promise((resolve, reject) => {
    const wait = new Wait(~asked, signal, resolve, reject)
    if (timeout === Infinity) return
    wait.expireAfter(timeout, () => {
      const cause = `timed out after ${timeout} ms waiting for ${subject.describe()}`
      return gateError('Timeout', `${cause}; try again, or allow more time`)
    })
  })
}

module.exports = { limitsOf, timeoutOf, waitFor }
