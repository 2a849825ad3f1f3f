'use strict'
// The ways to get a seat, which a gate's group and a KeyedLock's key have in common.

const { checkResult } = require('./callbacks.js')
const { checkFunction, checkOptions } = require('./checks.js')
const { warn } = require('./errors.js')
const { printAs } = require('./inspection.js')
const { seatsOnStack } = require('./lockable.js')
const { NativePromise, dispose } = require('./realm.js')
const { Frame, callBody, within } = require('./scope.js')
const { free } = require('./slots.js')
const { waitOptionsOf, timeoutOf, whenReady } = require('./waiting.js')

/** @import { Slot } from './addon.js' */
/** @typedef {InstanceType<typeof import('./lockable.js').Lockable>} Lockable */

/** @type {FinalizationRegistry<{ seat: Slot, lockable: Lockable }>} */
const lostPermits = new FinalizationRegistry(({ seat, lockable }) => {
  free(seat)
  warn(
    'GATE_PERMIT_LEAKED',
    `a permit for ${lockable.describe()} was collected without being released; release it in a ` +
      'finally block, or use run',
  )
})

class Permit {
  /** @type {Slot | null} */
  #seat
  #lockable

  static {
    printAs(this, 'Permit', (it) => ({ for: it.#lockable.describe(), released: it.#seat === null }))
  }

  /**
   * @param {Slot} seat
   * @param {Lockable} lockable
   */
  constructor(seat, lockable) {
    this.#seat = seat
    this.#lockable = lockable
    lostPermits.register(this, { seat, lockable }, this)
  }

  release() {
    const seat = this.#seat
    if (seat === null) return
    this.#seat = null
    lostPermits.unregister(this)
    free(seat)
  }

  [dispose]() {
    this.release()
  }
}

/**
 * @param {Slot} seat
 * @param {Lockable} lockable
 * @param {() => unknown} task
 */
async function runHolding(seat, lockable, task) {
  const frame = lockable.detectsReentry ? new Frame('seat', seat) : null
  try {
    return await checkResult(frame === null ? callBody(task) : frame.run(task))
  } finally {
    frame?.close()
    free(seat)
  }
}

class Entry {
  #lockable

  static {
    printAs(this, 'Entry', (entry) => ({ for: entry.#lockable.describe() }))
  }

  /** @param {Lockable} lockable */
  constructor(lockable) {
    this.#lockable = lockable
  }

  /**
   * @template R
   * @param {() => R} task
   * @param {unknown} [options]
   */
  run(task, options) {
    // This is not an async function, since each queued request would then retain its frame.
    try {
      checkFunction('the task to run', task)
      const waitOptions = waitOptionsOf(options, this.#lockable.extraOptions)
      const lockable = this.#lockable.withWeight(options)
      const requested = lockable.detectsReentry ? lockable.requestInside() : lockable.request()
      const next = lockable.whenSeated(runHolding, waitOptions)
      return whenReady(requested, waitOptions, lockable, next, task)
    } catch (error) {
      return NativePromise.reject(error)
    }
  }

  /**
   * @template R
   * @param {() => R} task
   * @param {unknown} [options]
   */
  runSync(task, options) {
    checkFunction('the task to run', task)
    const timeout = timeoutOf(options, this.#lockable.extraOptions)
    const lockable = this.#lockable.withWeight(options)
    // A reentrant scope is tracked across awaits, or its nested calls would look like newcomers.
    const isTracked = lockable.detectsReentry || lockable.settings.reentrant
    const seat = lockable.blockInside(isTracked, timeout)
    const frame = isTracked ? new Frame('seat', seat) : null
    const body = () => {
      seatsOnStack.push(seat)
      try {
        return frame === null ? task() : frame.run(task)
      } finally {
        seatsOnStack.pop()
      }
    }
    return within(body, () => {
      frame?.close()
      free(seat)
    })
  }

  /** @param {unknown} [options] */
  async acquire(options) {
    const waitOptions = waitOptionsOf(options, this.#lockable.extraOptions)
    const lockable = this.#lockable.withWeight(options)
    const next = lockable.whenSeated((seat) => new Permit(seat, lockable), waitOptions)
    return whenReady(lockable.request(), waitOptions, lockable, next)
  }

  /** @param {unknown} [options] */
  acquireSync(options) {
    const timeout = timeoutOf(options, this.#lockable.extraOptions)
    const lockable = this.#lockable.withWeight(options)
    return new Permit(lockable.block(timeout), lockable)
  }

  /** @param {unknown} [options] */
  tryAcquire(options) {
    if (options !== undefined) checkOptions('tryAcquire', options, this.#lockable.extraOptions)
    const lockable = this.#lockable.withWeight(options)
    const seat = lockable.tryAcquire()
    return seat === null ? null : new Permit(seat, lockable)
  }
}

module.exports = { Entry }
