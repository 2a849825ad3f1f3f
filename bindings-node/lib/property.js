'use strict'

const { performance } = require('node:perf_hooks')
const { checkCallback, isAsyncFunction, isThenable } = require('./callbacks.js')
const {
  Sharing,
  checkFlag,
  checkInteger,
  checkOptions,
  checkToolOptions,
  refusal,
} = require('./checks.js')
const { gateError, label, show, typeError } = require('./errors.js')
const { printAs } = require('./inspection.js')
const { native } = require('./native.js')
const { Frame, reenterEnclosing } = require('./scope.js')
const { SharedNames } = require('./sharing.js')
const { LocalShelf, SharedShelf, isSamePacked } = require('./shelf.js')
const { deliver, deliverAll, free, own } = require('./slots.js')
const { Subscribers } = require('./subscribers.js')
const { toCore } = require('./text.js')
const { limitsOf, timeoutOf, whenAnswered } = require('./waiting.js')

/** @import { Packed, Slot } from './addon.js' */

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

/** @type {InstanceType<typeof SharedNames<Property>>} */
const sharedProperties = new SharedNames('property', native.propertyForget)

class Property {
  #name
  #subject
  #shelf
  #slot
  #identity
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
    const found = native.propertyOpen(toCore(name), isShared, this.#shelf.pack(value))
    this.#slot = own(this, found.slot)
    this.#identity = found.identity
    this.#subscribers = new Subscribers(this.#shelf, this.#subject)
  }

  /**
   * @param {string} name
   * @param {unknown} [initial]
   */
  static shared(name, initial) {
    const property = new Property(initial, undefined, new Sharing(name))
    const found = { slot: property.#slot, identity: property.#identity }
    return sharedProperties.intern(name, property, property, found)
  }

  /** @param {unknown} name */
  static forgetShared(name) {
    return sharedProperties.forget(name)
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
    const pack = this.#shelf.packLater(value)
    this.#commit(this.#begin(options), pack)
  }

  /**
   * @param {unknown} value
   * @param {unknown} [options]
   */
  swap(value, options) {
    const pack = this.#shelf.packLater(value)
    let old
    this.#commit(this.#begin(options), () => {
      old = this.get()
      return pack()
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
    let left = timeoutOf(options)
    // The comparison holds no writer off, so it is made again if the value changes meanwhile.
    for (let pack; ;) {
      const [version, seen] = [this.version, native.propertyGet(this.#slot)]
      const isMatch = isExpected(seen)
      if (isMatch) pack ??= this.#shelf.packLater(value)
      // Taken either way, so that Frozen and Deadlock do not depend on the value.
      const start = left === Infinity ? 0 : performance.now()
      const write = this.#beginWithin(left)
      if (isMatch && pack !== undefined && this.#stillHolds(seen, version)) {
        this.#commit(write, pack)
        return true
      }
      free(write)
      if (!isMatch) return false
      if (left !== Infinity) left = Math.max(0, left - (performance.now() - start))
    }
  }

  /**
   * @param {Packed} seen
   * @param {number} version Read before `seen` was.
   */
  #stillHolds(seen, version) {
    return this.version === version || isSamePacked(native.propertyGet(this.#slot), seen)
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
    checkCallback('the update', change)
    const refuseAsync = () =>
      typeError(`the update of ${this.#subject} is async, so it is unchanged; use updateAsync`)
    if (isAsyncFunction(change)) throw refuseAsync()
    return this.#end(this.#begin(options), () => {
      const value = change(this.get())
      if (isThenable(value)) throw refuseAsync()
      return value
    })
  }

  /**
   * @param {(value: any) => unknown} change
   * @param {unknown} [options]
   */
  async updateAsync(change, options) {
    checkCallback('the update', change)
    const limits = limitsOf(options)
    this.#checkReentry()
    const subject = { isShared: this.#shelf.isShared, describe: () => this.#subject }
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
    // This wait keeps no other thread waiting, so none may cancel it.
    const subject = { isShared: false, describe: () => `a change to ${this.#subject}` }
    return whenAnswered(native.changeAsk(this.#slot, seen), limits, subject, native.changeTake)
  }

  /**
   * @param {unknown} version
   * @param {unknown} [options]
   */
  waitChangedSync(version, options) {
    const seen = checkInteger('the version', version, 0)
    const timeout = timeoutOf(options)
    const { isShared } = this.#shelf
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

  /**
   * @param {(value: any) => unknown} callback
   * @param {unknown} [options]
   */
  subscribe(callback, options) {
    checkCallback('the subscriber', callback)
    // Svelte, which takes a property for a store, passes a second function.
    const given = typeof options === 'function' ? undefined : options
    const { latest } = checkOptions('subscribe', given, ['latest'])
    return this.#subscribers.add(this.#slot, callback, checkFlag('latest', latest) === true)
  }

  #checkReentry() {
    reenterEnclosing(this, (outer) => native.writeCheckReentry(this.#slot, outer))
  }

  /**
   * Waits for the right to write.
   * @param {unknown} options
   */
  #begin(options) {
    return this.#beginWithin(timeoutOf(options))
  }

  /** @param {number} timeout */
  #beginWithin(timeout) {
    this.#checkReentry()
    return native.writeBlock(this.#slot, timeout)
  }

  /**
   * Stores and gives what `decide` returns, unless it throws.
   * @param {Slot} write
   * @param {() => unknown} decide
   * @returns {unknown}
   */
  #end(write, decide) {
    let value
    this.#commit(write, () => this.#shelf.pack((value = decide())))
    return value
  }

  /**
   * Stores what `pack` returns, unless it throws.
   * @param {Slot} write
   * @param {() => Packed} pack
   */
  #commit(write, pack) {
    let packed
    try {
      packed = pack()
    } finally {
      if (packed === undefined) free(write)
    }
    deliver(native.writeCommit(write, packed))
    this.#shelf.keepOnly(packed)
    this.#subscribers.callAll()
  }
}

printAs(Property, 'Property', (property) => {
  const { name, version, frozen } = property
  return { name, value: property.get(), version, frozen }
})

module.exports = { Property }
