'use strict'
// The ways to get a seat, which a gate's group and a KeyedLock's key have in common.

const { checkResult } = require('./callbacks.js')
const { checkFunction } = require('./checks.js')
const { warn } = require('./errors.js')
const { printAs } = require('./inspection.js')
const { NativePromise, dispose } = require('./realm.js')
const { Frame, callBody, reenterEnclosing, within } = require('./scope.js')
const { free } = require('./slots.js')
const { waitOptionsOf, timeoutOf, whenReady } = require('./waiting.js')

/** @import { Slot } from './addon.js' */
/** @typedef {InstanceType<typeof import('./lockable.js').Lockable>} Lockable */

/** What `reenter` returns if another child of the outer scope has its seat. */
const SEAT_IS_LENT = -1

/**
 * The seats of the `runSync` bodies that are on the stack, outermost first.
 * @type {Slot[]}
 */
const seatsOnStack = []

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
 * A seat nested on that of `outer`. Throws Deadlock where that is not allowed.
 * @param {Lockable} lockable
 * @param {Slot} outer
 * @param {Slot[]} [lent] `outer` is added to it if another child of that scope has its seat.
 */
function nest(lockable, outer, lent) {
  const seat = lockable.reenter(outer)
  if (seat !== SEAT_IS_LENT) return seat ?? undefined
  lent?.push(outer)
  return undefined
}

/**
 * Requests the seat of an async scope that may be inside others.
 * @param {Lockable} lockable
 */
function requestInside(lockable) {
  /** @type {Slot[]} */
  const lent = []
  const nested = reenterEnclosing('seat', (outer) => nest(lockable, outer, lent))
  return nested ?? (lent.length > 0 ? lockable.requestNested(lent) : lockable.request())
}

/**
 * The seat of a blocking scope. It cannot wait for a seat that is lent, since only this thread could
 * give that back.
 * @param {Lockable} lockable
 * @param {boolean} isTracked
 * @param {number} timeout
 */
function blockInside(lockable, isTracked, timeout) {
  let seat = isTracked ? reenterEnclosing('seat', (outer) => nest(lockable, outer)) : undefined
  for (let i = seatsOnStack.length - 1; i >= 0; i--) seat ??= nest(lockable, seatsOnStack[i])
  return seat ?? lockable.block(timeout)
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
      const lockable = this.#lockable
      const waitOptions = waitOptionsOf(options)
      const requested = lockable.detectsReentry ? requestInside(lockable) : lockable.request()
      return whenReady(requested, waitOptions, lockable, runHolding, task)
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
    const lockable = this.#lockable
    // A reentrant scope is tracked across awaits, or its nested calls would look like newcomers.
    const isTracked = lockable.detectsReentry || lockable.isReentrant
    const seat = blockInside(lockable, isTracked, timeoutOf(options))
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
    const lockable = this.#lockable
    const waitOptions = waitOptionsOf(options)
    return whenReady(
      lockable.request(),
      waitOptions,
      lockable,
      (seat) => new Permit(seat, lockable),
    )
  }

  /** @param {unknown} [options] */
  acquireSync(options) {
    return new Permit(this.#lockable.block(timeoutOf(options)), this.#lockable)
  }

  tryAcquire() {
    const seat = this.#lockable.tryAcquire()
    return seat === null ? null : new Permit(seat, this.#lockable)
  }
}

module.exports = { Entry }
