'use strict'

const { Sharing, checkFunction, checkInteger, checkToolOptions, refusal } = require('./checks.js')
const { gateError, label, show, typeError } = require('./errors.js')
const { native } = require('./native.js')
const { Frame, enclosing, isThenable } = require('./scope.js')
const { LocalShelf, SharedShelf } = require('./shelf.js')
const { deliver, deliverAll, free, intern, own } = require('./slots.js')
const { Subscribers } = require('./subscribers.js')
const { toCore } = require('./text.js')
const { limitsOf, timeoutOf, whenAnswered } = require('./waiting.js')

/** @import { Slot } from './addon.js' */

const UNCHANGED = Symbol('unchanged')

/**
 * Adds two numbers as doubles, or two bigints as 64-bit integers.
 * @param {any} value
 * @param {any} amount
 * @param {string} subject
 */
function checkedSum(value, amount, subject) {
  const attempt = () => `cannot add ${show(amount)} to ${subject}, which holds ${show(value)}`
  if (typeof value !== typeof amount) {
    throw typeError(`${attempt()}; add a number to a number or a bigint to a bigint, or use update`)
  }
  const sum = value + amount
  const overflows =
    typeof sum === 'bigint'
      ? BigInt.asIntN(64, sum) !== sum
      : !Number.isFinite(sum) && Number.isFinite(value) && Number.isFinite(amount)
  if (overflows) {
    throw gateError('LimitExceeded', `${attempt()}: it would overflow; add less, or set it instead`)
  }
  return sum
}

/** @type {Map<string, Property>} */
const sharedProperties = new Map()

class Property {
  #name
  #subject
  #shelf
  #slot
  #subscribers
  /** This thread's async updates, whether queued or under way. */
  #updates = new Set()

  /**
   * @param {unknown} value
   * @param {unknown} [options]
   * @param {unknown} [sharing]
   */
  constructor(value, options, sharing) {
    const { name } = checkToolOptions('property', options, [], sharing)
    const isShared = sharing instanceof Sharing
    this.#name = name
    this.#subject = label('property', name)
    this.#shelf = isShared ? new SharedShelf(this.#subject, true) : new LocalShelf()
    this.#slot = own(this, native.propertyOpen(toCore(name), isShared, this.#shelf.pack(value)))
    this.#subscribers = new Subscribers(this.#shelf, this.#subject)
  }

  /**
   * @param {string} name
   * @param {unknown} [initial]
   */
  static shared(name, initial) {
    const property = new Property(initial, undefined, new Sharing(name))
    return intern(sharedProperties, name, property, property, property.#slot)
  }

  get name() {
    return this.#name
  }

  get version() {
    return native.propertyVersion(this.#slot)
  }

  get frozen() {
    return native.propertyIsFrozen(this.#slot)
  }

  get() {
    return this.#shelf.unpack(native.propertyGet(this.#slot))
  }

  /**
   * @param {unknown} value
   * @param {unknown} [options]
   */
  set(value, options) {
    this.#end(this.#begin(options), () => value)
  }

  /**
   * @param {unknown} value
   * @param {unknown} [options]
   */
  swap(value, options) {
    let old
    this.#end(this.#begin(options), () => {
      old = this.get()
      return value
    })
    return old
  }

  /**
   * @param {unknown} expected
   * @param {unknown} value
   * @param {unknown} [options]
   */
  compareAndSet(expected, value, options) {
    const isExpected = this.#shelf.matcher(expected)
    const decide = () => (isExpected(this.get()) ? value : UNCHANGED)
    return this.#end(this.#begin(options), decide) !== UNCHANGED
  }

  /**
   * @param {unknown} amount
   * @param {unknown} [options]
   */
  add(amount, options) {
    if (typeof amount !== 'number' && typeof amount !== 'bigint') {
      throw refusal(`the amount to add to ${this.#subject}`, 'a number or a bigint', amount)
    }
    return this.#end(this.#begin(options), () => checkedSum(this.get(), amount, this.#subject))
  }

  /**
   * @param {(value: any) => unknown} change
   * @param {unknown} [options]
   */
  update(change, options) {
    checkFunction('the update', change)
    return this.#end(this.#begin(options), () => {
      const value = change(this.get())
      if (!isThenable(value)) return value
      throw typeError(
        `the update of ${this.#subject} is async, so it is unchanged; use updateAsync`,
      )
    })
  }

  /**
   * @param {(value: any) => unknown} change
   * @param {unknown} [options]
   */
  async updateAsync(change, options) {
    checkFunction('the update', change)
    const limits = limitsOf(options)
    this.#checkReentry()
    const subject = { describe: () => this.#subject }
    const update = (/** @type {Slot} */ write) => this.#updateHolding(write, change, update)
    this.#updates.add(update)
    try {
      return await whenAnswered(native.writeAsk(this.#slot), limits, subject, update)
    } finally {
      this.#updates.delete(update)
    }
  }

  /**
   * @param {Slot} write
   * @param {(value: any) => unknown} change
   * @param {unknown} update
   */
  async #updateHolding(write, change, update) {
    const frame = new Frame(this, write)
    /** @type {unknown} */
    let value
    try {
      value = frame.run(() => change(this.get()))
      // Otherwise it ends in this tick, and cannot get in the way of the thread's next write.
      if (isThenable(value)) value = await value
    } catch (error) {
      free(write)
      throw error
    } finally {
      frame.close()
      this.#updates.delete(update)
    }
    return this.#end(write, () => value)
  }

  /** @param {unknown} [options] */
  freeze(options) {
    this.#checkReentry()
    native.propertyFreeze(this.#slot, timeoutOf(options))
    deliverAll()
  }

  /**
   * @param {unknown} version
   * @param {unknown} [options]
   */
  async waitChanged(version, options) {
    const seen = checkInteger('the version', version, 0)
    const limits = limitsOf(options)
    const subject = { describe: () => `a change to ${this.#subject}` }
    return whenAnswered(native.changeAsk(this.#slot, seen), limits, subject, native.changeTake)
  }

  /**
   * @param {unknown} version
   * @param {unknown} [options]
   */
  waitChangedSync(version, options) {
    const seen = checkInteger('the version', version, 0)
    const timeout = timeoutOf(options)
    const isShared = this.#shelf instanceof SharedShelf
    const isHopeless = (!isShared || this.#updates.size > 0) && timeout === Infinity && !this.frozen
    if (isHopeless && this.version === seen) {
      const why = isShared
        ? 'and so hold up its own updateAsync, which keeps other writers out; await that first'
        : 'which no other thread can write to; use waitChanged, or Property.shared'
      const wait = `this thread would block waiting for a change to ${this.#subject}`
      throw gateError('Deadlock', `${wait}, ${why}`)
    }
    return native.changeBlock(this.#slot, seen, timeout)
  }

  /** @param {(value: any) => void} callback */
  subscribe(callback) {
    checkFunction('the subscriber', callback)
    return this.#subscribers.add(this.#slot, callback)
  }

  #checkReentry() {
    for (const outer of enclosing(this)) native.writeCheckReentry(this.#slot, outer)
  }

  /**
   * Waits for the right to write.
   * @param {unknown} options
   */
  #begin(options) {
    this.#checkReentry()
    return native.writeBlock(this.#slot, timeoutOf(options))
  }

  /**
   * Stores and gives what `decide` returns, unless that is `UNCHANGED` or it throws.
   * @param {Slot} write
   * @param {() => unknown} decide
   */
  #end(write, decide) {
    let value, packed
    try {
      value = decide()
      if (value === UNCHANGED) return value
      packed = this.#shelf.pack(value)
    } finally {
      if (packed === undefined) free(write)
    }
    deliver(native.writeCommit(write, packed))
    this.#shelf.keepOnly(packed)
    this.#subscribers.callAll()
    return value
  }
}

module.exports = { Property }
