'use strict'
// The timers of async waits.

const { performance } = require('node:perf_hooks')
const timers = require('node:timers')
const { native } = require('./native.js')

/** Node fires a longer timer at once. */
const LONGEST_TIMER = 2 ** 31 - 1

/** One wait's timeout. It follows the global timers, so that a test's fake clock can drive it. */
class Timer {
  /** @type {NodeJS.Timeout | undefined} */
  #timer
  // Both are saved now, since a test may replace the globals before the wait ends.
  #set = globalThis.setTimeout ?? timers.setTimeout
  #clear = globalThis.clearTimeout ?? timers.clearTimeout

  #left = 0
  #owner

  /** @param {{ expire(): void }} owner */
  constructor(owner) {
    this.#owner = owner
  }

  /** @param {number} left */
  start(left) {
    if (left <= 0) return this.#owner.expire()
    const step = Math.min(Math.ceil(left), LONGEST_TIMER)
    this.#left = left - step
    this.#timer = this.#set.call(undefined, this.#resume.bind(this), step)
  }

  #resume() {
    this.start(this.#left)
  }

  stop() {
    if (this.#timer !== undefined) this.#clear.call(undefined, this.#timer)
  }
}

/** The time in milliseconds, on a test's fake clock if there is one. */
function now() {
  return (globalThis.performance ?? performance).now()
}

/** A blocked thread checks at the same interval. */
const OVERDUE_CHECK_INTERVAL = 50
const { setInterval, clearInterval } = timers
/** @type {NodeJS.Timeout | undefined} */
let overdueCheck

/**
 * Until this thread's waits have ended, cancels the timed requests that other threads have left
 * overdue. A worker that sleeps runs no timers, and its request may be what keeps this thread waiting.
 */
function watchForOverdue() {
  overdueCheck ??= setInterval(checkForOverdue, OVERDUE_CHECK_INTERVAL).unref()
}

function checkForOverdue() {
  native.cancelOverdue()
  if (native.isWaiting()) return
  clearInterval(overdueCheck)
  overdueCheck = undefined
}

module.exports = { Timer, now, watchForOverdue }
