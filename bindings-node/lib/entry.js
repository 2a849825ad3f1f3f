'use strict'
// The ways to get a seat, which a gate's group and a KeyedLock's key have in common.

const { checkResult } = require('./callbacks.js')
const { checkFunction } = require('./checks.js')
const { warn } = require('./errors.js')
const { printAs } = require('./inspection.js')
const { NativePromise, dispose } = require('./realm.js')
const { Frame, callBody, reenterEnclosing, within } = require('./scope.js')
const { free } = require('./slots.js')
const { limitsOf, timeoutOf, whenAnswered } = require('./waiting.js')

/** @import { Asked, Slot } from './addon.js' */

/**
 * @typedef {object} Door
 * @property {boolean} detectsReentry
 * @property {boolean} isReentrant
 * @property {boolean} isShared
 * @property {() => Asked} ask
 * @property {(outers: Slot[]) => Asked} [askNested]
 * @property {() => Slot | null} attempt
 * @property {(timeout: number) => Slot} block
 * @property {(outer: Slot) => Slot | null} reenter Throws Deadlock, or may give `SEAT_IS_LENT`.
 * @property {() => string} describe
 */

const SEAT_IS_LENT = -1

/**
 * The seats of the `runSync` bodies that are on the stack, outermost first.
 * @type {Slot[]}
 */
const seatsOnStack = []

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
  #door

  static {
    printAs(this, 'Permit', (it) => ({ for: it.#door.describe(), released: it.#seat === null }))
  }

  /**
   * @param {Slot} seat
   * @param {Door} door
   */
  constructor(seat, door) {
    this.#seat = seat
    this.#door = door
    lostPermits.register(this, { seat, door }, this)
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
 * @param {Door} door
 * @param {Slot} outer
 * @param {Slot[]} [lent] Takes `outer` if another child of that scope has its seat.
 */
function nest(door, outer, lent) {
  const seat = door.reenter(outer)
  if (seat !== SEAT_IS_LENT) return seat ?? undefined
  lent?.push(outer)
  return undefined
}

/**
 * Asks for the seat of an async scope that may be inside others.
 * @param {Door} door
 */
function askInside(door) {
  /** @type {Slot[]} */
  const lent = []
  const nested = reenterEnclosing('seat', (outer) => nest(door, outer, lent))
  return nested ?? (lent.length > 0 && door.askNested ? door.askNested(lent) : door.ask())
}

/**
 * The seat of a blocking scope. It cannot wait for a seat that is lent, since only this thread could
 * give that back.
 * @param {Door} door
 * @param {boolean} isTracked
 * @param {number} timeout
 */
function blockInside(door, isTracked, timeout) {
  let seat = isTracked ? reenterEnclosing('seat', (outer) => nest(door, outer)) : undefined
  for (let i = seatsOnStack.length - 1; i >= 0; i--) seat ??= nest(door, seatsOnStack[i])
  return seat ?? door.block(timeout)
}

/**
 * @param {Slot} seat
 * @param {Door} door
 * @param {() => unknown} task
 */
async function runSeated(seat, door, task) {
  const frame = door.detectsReentry ? new Frame('seat', seat) : null
  try {
    return await checkResult(frame === null ? callBody(task) : frame.run(task))
  } finally {
    frame?.close()
    free(seat)
  }
}

class Entry {
  #door

  static {
    printAs(this, 'Entry', (entry) => ({ for: entry.#door.describe() }))
  }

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
      const asked = door.detectsReentry ? askInside(door) : door.ask()
      return whenAnswered(asked, limits, door, runSeated, task)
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
    const door = this.#door
    // A reentrant scope is followed across awaits, where its nested calls and strangers look alike.
    const isTracked = door.detectsReentry || door.isReentrant
    const seat = blockInside(door, isTracked, timeoutOf(options))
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
    const door = this.#door
    const limits = limitsOf(options)
    return whenAnswered(door.ask(), limits, door, (seat) => new Permit(seat, door))
  }

  /** @param {unknown} [options] */
  acquireSync(options) {
    return new Permit(this.#door.block(timeoutOf(options)), this.#door)
  }

  tryAcquire() {
    const seat = this.#door.attempt()
    return seat === null ? null : new Permit(seat, this.#door)
  }
}

module.exports = { Entry }
