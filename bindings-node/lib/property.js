'use strict'

const { checkCallback, isAsyncFunction, isThenable } = require('./callbacks.js')
const { checkFlag, checkInteger, checkOptions, refusal } = require('./checks.js')
const { gateError, show, typeError } = require('./errors.js')
const { printAs } = require('./inspection.js')
const { native } = require('./native.js')
const { SharedName, checkToolOptions } = require('./options.js')
const { Frame, reenterEnclosing } = require('./scope.js')
const { SharedNames } = require('./sharing.js')
const { LocalValues, SharedValues } = require('./value-store.js')
const { dispatch, dispatchAll, free, own } = require('./slots.js')
const { Subscribers } = require('./subscribers.js')
const { waitOptionsOf, timeoutOf, whenReady } = require('./waiting.js')

/** @import { Packed, Slot } from './addon.js' */

/** @type {InstanceType<typeof SharedNames<Property>>} */
const sharedProperties = new SharedNames('property', native.propertyForget)

class Property {
  #name
  #subject
  #values
  #slot
  #identity
  #subscribers
  /** This thread's async updates, whether queued or under way. */
  #updates = new Set()

  /**
   * @param {unknown} value
   * @param {unknown} [options]
   * @param {unknown} [shared]
   */
  constructor(value, options, shared) {
    const { name, subject, settings } = checkToolOptions('property', options, {}, shared)
    this.#name = name
    this.#subject = subject
    this.#values = settings.isShared ? new SharedValues(subject, true) : new LocalValues()
    const opened = native.propertyOpen(settings.name, settings.isShared, this.#values.pack(value))
    this.#slot = own(this, opened.slot)
    this.#identity = opened.identity
    this.#subscribers = new Subscribers(this.#values, this.#subject)
  }

  /**
   * @param {string} name
   * @param {unknown} [initial]
   */
  static shared(name, initial) {
    const property = new Property(initial, undefined, new SharedName(name))
    const opened = { slot: property.#slot, identity: property.#identity }
    return sharedProperties.intern(name, property, property, opened)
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
    return this.#values.unpack(native.propertyGet(this.#slot))
  }

  /**
   * @param {unknown} value
   * @param {unknown} [options]
   */
  set(value, options) {
    const pack = this.#values.packLater(value)
    this.#commit(this.#begin(options), pack)
  }

  /**
   * @param {unknown} value
   * @param {unknown} [options]
   */
  swap(value, options) {
    const pack = this.#values.packLater(value)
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
    const matches = this.#values.matcher(expected)
    const timeout = timeoutOf(options)
    this.#checkReentry()
    /** @type {(() => Packed) | undefined} */
    let pack
    const isExpected = (/** @type {Packed} */ seen) => {
      const isMatch = matches(seen)
      // The new value is cloned only if it is needed, and before other writers are held off.
      if (isMatch) pack ??= this.#values.packLater(value)
      return isMatch
    }
    const write = native.writeIf(this.#slot, isExpected, timeout)
    if (write !== null) this.#commit(write, /** @type {() => Packed} */ (pack))
    return write !== null
  }

  /**
   * @param {unknown} amount
   * @param {unknown} [options]
   */
  add(amount, options) {
    if (typeof amount !== 'number' && typeof amount !== 'bigint') {
      throw refusal(`the amount to add to ${this.#subject}`, 'a number or a bigint', amount)
    }
    return this.#end(this.#begin(options), () => this.#sum(this.get(), amount))
  }

  /**
   * Adds two numbers as doubles, or two bigints as 64-bit integers.
   * @param {any} value
   * @param {any} amount
   */
  #sum(value, amount) {
    const action = () =>
      `cannot add ${show(amount)} to ${this.#subject}, which holds ${show(value)}`
    if (typeof value !== typeof amount) {
      throw typeError(
        `${action()}; add a number to a number or a bigint to a bigint, or use update`,
      )
    }
    const sum = value + amount
    if (typeof sum === 'number') {
      return Number.isFinite(sum) ? sum : native.propertySum(this.#slot, value, amount)
    }
    // The core cannot check this sum, since either bigint may be wider than its 64 bits.
    if (BigInt.asIntN(64, sum) === sum) return sum
    throw gateError('LimitExceeded', `${action()}: it would overflow; add less, or set it instead`)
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
    const waitOptions = waitOptionsOf(options)
    this.#checkReentry()
    const target = { isShared: this.#values.isShared, describe: () => this.#subject }
    const update = (/** @type {Slot} */ write) => this.#updateHolding(write, change, update)
    this.#updates.add(update)
    try {
      return await whenReady(native.writeRequest(this.#slot), waitOptions, target, update)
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
      // A synchronous update ends in this tick, so that it cannot block the thread's next write.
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
    dispatchAll()
  }

  /**
   * @param {unknown} version
   * @param {unknown} [options]
   */
  async waitChanged(version, options) {
    const seen = checkInteger('the version', version, 0)
    const waitOptions = waitOptionsOf(options)
    // This wait keeps no other thread waiting, so none may cancel it.
    const target = { isShared: false, describe: () => `a change to ${this.#subject}` }
    return whenReady(native.changeRequest(this.#slot, seen), waitOptions, target, native.changeTake)
  }

  /**
   * @param {unknown} version
   * @param {unknown} [options]
   */
  waitChangedSync(version, options) {
    const seen = checkInteger('the version', version, 0)
    const timeout = timeoutOf(options)
    const { isShared } = this.#values
    const cannotEnd = (!isShared || this.#updates.size > 0) && timeout === Infinity && !this.frozen
    if (cannotEnd && this.version === seen) {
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
    const timeout = timeoutOf(options)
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
    this.#commit(write, () => this.#values.pack((value = decide())))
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
    dispatch(native.writeCommit(write, packed))
    this.#values.keepOnly(packed)
    this.#subscribers.callAll()
  }
}

printAs(Property, 'Property', (property) => {
  const { name, version, frozen } = property
  return { name, value: property.get(), version, frozen }
})

module.exports = { Property }
