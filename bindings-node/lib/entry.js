'use strict'
// The ways to get a seat, which a gate's group and a KeyedLock's key have in common.

const { checkFunction } = require('./checks.js')
const { warn } = require('./errors.js')
const { Frame, callBody, enclosing, within } = require('./scope.js')
const { free } = require('./slots.js')
const { limitsOf, timeoutOf, whenAnswered } = require('./waiting.js')

/** @import { Asked, Slot } from './addon.js' */

/**
 * @typedef {object} Door
 * @property {boolean} detectsReentry
 * @property {() => Asked} ask
 * @property {() => Slot | null} attempt
 * @property {(timeout: number, isScoped: boolean) => Slot} block
 * @property {(outer: Slot) => Slot | null} reenter
 * @property {() => string} describe
 */

/** @type {FinalizationRegistry<{ seat: Slot, door: Door }>} */
const lostPermits = new FinalizationRegistry(({ seat, door }) => {
  free(seat)
  warn(
    'GATE_PERMIT_LEAKED',
    `a permit for ${door.describe()} was collected without being released; release it in a ` +
      'finally block, or use run',
  )
})

class Permit {
  /** @type {Slot | null} */
  #seat

  /**
   * @param {Slot} seat
   * @param {Door} door
   */
  constructor(seat, door) {
    this.#seat = seat
    lostPermits.register(this, { seat, door }, this)
  }

  release() {
    const seat = this.#seat
    if (seat === null) return
    this.#seat = null
    lostPermits.unregister(this)
    free(seat)
  }

  [Symbol.dispose]() {
    this.release()
  }
}

/**
 * A seat nested on one that the caller is inside. Throws Deadlock where that is not allowed.
 * @param {Door} door
 */
function reenter(door) {
  if (!door.detectsReentry) return null
  for (const outer of enclosing('seat')) {
    const nested = door.reenter(outer)
    if (nested !== null) return nested
  }
  return null
}

/**
 * @param {Slot} seat
 * @param {Door} door
 * @param {() => unknown} task
 */
async function runSeated(seat, door, task) {
  const frame = door.detectsReentry ? new Frame('seat', seat) : null
  try {
    return await (frame === null ? callBody(task) : frame.run(task))
  } finally {
    frame?.close()
    free(seat)
  }
}

class Entry {
  #door

  /** @param {Door} door */
  constructor(door) {
    this.#door = door
  }

  /**
   * @template R
   * @param {() => R} task
   * @param {unknown} [options]
   */
  run(task, options) {
    // Not an async function, whose frame would be retained for as long as it was queued.
    try {
      checkFunction('the task to run', task)
      const door = this.#door
      const limits = limitsOf(options)
      return whenAnswered(reenter(door) ?? door.ask(), limits, door, runSeated, task)
    } catch (error) {
      return Promise.reject(error)
    }
  }

  /**
   * @template R
   * @param {() => R} task
   * @param {unknown} [options]
   */
  runSync(task, options) {
    checkFunction('the task to run', task)
    const door = this.#door
    const timeout = timeoutOf(options)
    const seat = reenter(door) ?? door.block(timeout, true)
    const frame = door.detectsReentry ? new Frame('seat', seat) : null
    return within(frame === null ? task : () => frame.run(task), () => {
      frame?.close()
      free(seat)
    })
  }

  /** @param {unknown} [options] */
  async acquire(options) {
    const door = this.#door
    const limits = limitsOf(options)
    return whenAnswered(door.ask(), limits, door, (seat) => new Permit(seat, door))
  }

  /** @param {unknown} [options] */
  acquireSync(options) {
    return new Permit(this.#door.block(timeoutOf(options), false), this.#door)
  }

  tryAcquire() {
    const seat = this.#door.attempt()
    return seat === null ? null : new Permit(seat, this.#door)
  }
}

module.exports = { Entry }
