'use strict'
// How a seat is requested from the addon, in a group or on keys, and how scopes nest there.

const { show } = require('./errors.js')
const { native } = require('./native.js')
const { checkWeight } = require('./options.js')
const { enclosing, explainDeadlock, reenterEnclosing } = require('./scope.js')
const { fromCore } = require('./text.js')

/** @import { OpenedGate, Slot } from './addon.js' */
/** @import { WaitOptions } from './waiting.js' */
/** @typedef {OpenedGate & { subject: string }} Settings They own the slot, and so keep it alive. */
/** @typedef {(seat: Slot, lockable: Lockable, argument: any) => unknown} Continuation */

/**
 * The seats of the `runSync` bodies that are on the stack, outermost first.
 * @type {Slot[]}
 */
const seatsOnStack = []

/** What `seatReenter` returns if another child of the outer scope has its seat. */
const SEAT_IS_LENT = -1

const WEIGHT = ['weight']

/** A group. Its subclasses stand for keys, and for the groups of a gate that has a switch hook. */
class Lockable {
  /**
   * @param {Slot} slot Holds the group, or the KeyedLock.
   * @param {Settings} settings
   * @param {unknown} [detail] A weight, a key or an array of keys.
   * @param {boolean} [isWrite]
   */
  constructor(slot, settings, detail, isWrite) {
    this.slot = slot
    this.settings = settings
    this.detail = detail
    this.isWrite = isWrite
    this.detectsReentry = settings.detectReentry
    this.isShared = settings.identity !== 0
  }

  /** The options that its requests take, besides a timeout and a signal. */
  get extraOptions() {
    return WEIGHT
  }

  /**
   * The same target, with the weight that `options` give.
   * @param {any} options
   * @returns {Lockable}
   */
  withWeight(options) {
    const weight = options?.weight
    if (weight === undefined) return this
    const { constructor } = /** @type {any} */ (this)
    return new constructor(this.slot, this.settings, checkWeight(this.describe(), weight))
  }

  request() {
    return native.seatRequest(this.slot, this.detail, this.isWrite)
  }

  tryAcquire() {
    return native.seatTry(this.slot, this.detail, this.isWrite)
  }

  /** @param {number} timeout */
  block(timeout) {
    return native.seatBlock(this.slot, this.detail, this.isWrite, timeout)
  }

  /** Requests the seat of an async scope that may be inside others. */
  requestInside() {
    /** @type {Slot[]} */
    const lent = []
    const nested = reenterEnclosing('seat', (outer) => this.#nest(outer, lent))
    if (nested !== undefined) return nested
    if (lent.length === 0) return this.request()
    return native.seatRequestNested(this.slot, this.detail, this.isWrite, lent)
  }

  /**
   * The seat of a blocking scope. It cannot wait for a seat that is lent, since only this thread
   * could give that back.
   * @param {boolean} isTracked
   * @param {number} timeout
   */
  blockInside(isTracked, timeout) {
    let seat = isTracked ? reenterEnclosing('seat', (outer) => this.#nest(outer)) : undefined
    for (let i = seatsOnStack.length - 1; i >= 0; i--) seat ??= this.#nest(seatsOnStack[i])
    return seat ?? this.block(timeout)
  }

  /**
   * A seat nested on that of `outer`. Throws Deadlock where that is not allowed.
   * @param {Slot} outer
   * @param {Slot[]} [lent] `outer` is added to it if another child of that scope has its seat.
   */
  #nest(outer, lent) {
    const seat = native.seatReenter(this.slot, this.detail, this.isWrite, outer)
    if (seat !== SEAT_IS_LENT) return seat ?? undefined
    lent?.push(outer)
    return undefined
  }

  /**
   * What to call with the seat of an async request, so that `next` gets a seat that is ready to use.
   * @param {Continuation} next
   * @param {WaitOptions} _waitOptions
   * @returns {Continuation}
   */
  whenSeated(next, _waitOptions) {
    return next
  }

  countTimeout() {
    native.groupCountTimeout(this.slot)
  }

  describe() {
    return this.settings.subject
  }
}

/** The read or write lock on one key, or on each of an array of keys. */
class KeyLock extends Lockable {
  /** @returns {string[]} */
  get extraOptions() {
    return []
  }

  withWeight() {
    return this
  }

  requestInside() {
    const nested = this.#nest(enclosing('seat'), [])
    return nested === null ? this.request() : native.keysRequestNested(nested)
  }

  /**
   * @param {boolean} isTracked
   * @param {number} timeout
   */
  blockInside(isTracked, timeout) {
    const nested = this.#nest(isTracked ? enclosing('seat') : [], seatsOnStack)
    return nested === null ? this.block(timeout) : native.keysBlockNested(nested, timeout)
  }

  /**
   * @param {Slot[]} tracked Innermost first.
   * @param {Slot[]} onStack Outermost first.
   */
  #nest(tracked, onStack) {
    if (tracked.length + onStack.length === 0) return null
    const outers = [...tracked, ...onStack.toReversed()]
    try {
      return native.keysNest(this.slot, this.detail, this.isWrite === true, outers)
    } catch (error) {
      throw tracked.length > 0 ? explainDeadlock(error) : error
    }
  }

  /** A KeyedLock keeps no statistics. */
  countTimeout() {}

  describe() {
    const original = (/** @type {unknown} */ key) => (typeof key === 'string' ? fromCore(key) : key)
    const keys = Array.isArray(this.detail)
      ? `locks on keys ${show(this.detail.map(original))}`
      : `lock on key ${show(original(this.detail))}`
    return `the ${this.isWrite ? 'write' : 'read'} ${keys} of ${super.describe()}`
  }
}

module.exports = { KeyLock, Lockable, seatsOnStack }
