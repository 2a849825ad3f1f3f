'use strict'
// One of the core's Once objects, whether it stands alone or for a key of a OnceMap.

const { isThenable } = require('./callbacks.js')
const { gateError, hasCode, typeError } = require('./errors.js')
const { native } = require('./native.js')
const { NativePromise } = require('./realm.js')
const { Frame, reenterEnclosing } = require('./scope.js')
const { dispatchAll, free } = require('./slots.js')
const { startClock, whenReady } = require('./waiting.js')

/** @import { Slot } from './addon.js' */
/** @import { ValueStore } from './value-store.js' */
/** @import { WaitOptions } from './waiting.js' */
/** @typedef {() => unknown} Factory */

/**
 * @param {any} error
 * @param {AbortSignal | undefined} signal
 */
function isCancellation(error, signal) {
  return error?.name === 'AbortError' || (signal?.aborted === true && error === signal.reason)
}

class Cell {
  /**
   * @param {Slot} slot
   * @param {{ values: ValueStore, subject: string, shield: boolean }} settings
   * @param {number} [key] The token of its key, in a OnceMap.
   */
  constructor(slot, { values, subject, shield }, key) {
    /** @type {import('./scope.js').Resource} */
    this.resource = key ?? this
    this.slot = slot
    this.values = values
    this.subject = subject
    this.shield = shield
    this.isShared = values.isShared
  }

  describe() {
    return this.subject
  }

  /** The slot of the value, which may have come in time while this thread was busy. */
  resultIfReady() {
    if (!this.isSet()) return undefined
    const requested = native.onceRequest(this.slot)
    if (requested >= 0) return requested
    free(~requested)
    return undefined
  }

  peek() {
    const packed = native.oncePeek(this.slot)
    return packed === null ? undefined : this.values.unpack(packed)
  }

  isSet() {
    return native.onceIsSet(this.slot)
  }

  /** @param {unknown} value */
  set(value) {
    const isStored = native.onceSet(this.slot, this.values.pack(value))
    this.changed()
    return isStored
  }

  reset() {
    native.onceReset(this.slot)
    this.changed()
  }

  abandon() {
    native.onceAbandon(this.slot)
    this.changed()
  }

  changed() {
    this.values.sweep()
    dispatchAll()
  }

  /**
   * @param {Factory | undefined} factory
   * @param {WaitOptions} waitOptions
   */
  get(factory, waitOptions) {
    const packed = native.oncePeek(this.slot)
    if (packed !== null) return this.values.unpack(packed)
    this.#checkReentry()
    if (this.shield) return this.#getShielded(factory, startClock(waitOptions))
    const resolve = (/** @type {Slot} */ begin) => this.#resolve(begin, factory, waitOptions.signal)
    return whenReady(native.onceRequest(this.slot), waitOptions, this, resolve)
  }

  /**
   * @param {Factory | undefined} factory
   * @param {number} timeout
   */
  getSync(factory, timeout) {
    const packed = native.oncePeek(this.slot)
    if (packed !== null) return this.values.unpack(packed)
    this.#checkReentry()
    const begin = native.onceBlock(this.slot, timeout)
    const result = native.beginResult(begin)
    if (result !== null) return this.#collect(begin, result)
    const value = this.#run(begin, factory, undefined)
    if (!isThenable(value) || value === this.peek()) return value
    // The run goes on, since no other may overlap it. This caller has its error already.
    value.then(undefined, () => {})
    throw typeError(`the factory of ${this.subject} is async, so getSync cannot finish it; use get`)
  }

  #checkReentry() {
    reenterEnclosing(this.resource, (outer) => native.onceCheckReentry(this.slot, outer))
  }

  /**
   * The value, or a promise of it if that takes an async factory.
   * @param {Slot} begin
   * @param {Factory | undefined} factory
   * @param {AbortSignal | undefined} signal
   * @returns {unknown}
   */
  #resolve(begin, factory, signal) {
    const result = native.beginResult(begin)
    return result === null ? this.#run(begin, factory, signal) : this.#collect(begin, result)
  }

  /**
   * @param {Factory | undefined} factory
   * @param {WaitOptions} waitOptions
   */
  #getShielded(factory, waitOptions) {
    /** @type {(begin: Slot) => unknown} */
    const resolve = (begin) => {
      const result = native.beginResult(begin)
      if (result !== null) return this.#collect(begin, result)
      return this.#runShielded(begin, factory, waitOptions, resolve)
    }
    return whenReady(native.onceRequest(this.slot), waitOptions, this, resolve)
  }

  /**
   * Starts a run, and waits for its result as any other caller does. The run outlasts that wait.
   * @param {Slot} begin
   * @param {Factory | undefined} factory
   * @param {WaitOptions} waitOptions
   * @param {(begin: Slot) => unknown} resolve Takes the result, or a new run if this one is abandoned.
   */
  #runShielded(begin, factory, waitOptions, resolve) {
    const requested = native.runFollow(this.slot, begin)
    if (requested >= 0) {
      // The run was abandoned before it could start.
      this.#free(begin)
      return resolve(requested)
    }
    const follower = ~requested
    /** @type {unknown} */
    let run
    try {
      run = this.#run(begin, factory, waitOptions.signal)
    } finally {
      if (!isThenable(run)) this.#free(follower)
    }
    if (!isThenable(run)) return run
    // The core gives the error to whoever still waits for it.
    run.then(undefined, () => {})

    // Nothing was listening for a wake-up while the factory's first part ran.
    if (native.poll(follower)) return resolve(follower)
    const ended = NativePromise.resolve(whenReady(requested, waitOptions, this, (slot) => slot))
    return ended.then(resolve, (error) => {
      // The factory threw an AbortError, which the core never sees.
      if (hasCode(error, 'ERR_GATE_CANCELLED') && error !== waitOptions.signal?.reason) return run
      throw error
    })
  }

  /**
   * Calls the factory, and ends the run with what it makes.
   * @param {Slot} begin
   * @param {Factory | undefined} factory
   * @param {AbortSignal | undefined} signal
   * @returns {unknown}
   */
  #run(begin, factory, signal) {
    if (factory === undefined) {
      this.#free(begin)
      const remedy = 'give one at construction or at the call'
      throw gateError('InvalidArgument', `${this.subject} is empty and has no factory; ${remedy}`)
    }

    // An expired value may be large, and should not be in memory beside its replacement.
    this.values.sweep()
    const frame = new Frame(this.resource, begin)
    /** @param {unknown} error */
    const fail = (error) => {
      frame.close()
      if (isCancellation(error, signal)) this.#free(begin)
      else this.#free(native.runFinish(begin, true, this.values.packError(error)))
      throw error
    }
    /** @param {unknown} value */
    const commit = (value) => {
      let packed
      try {
        packed = this.values.pack(value)
      } catch (error) {
        return fail(error)
      }
      frame.close()
      return this.#resolve(native.runFinish(begin, false, packed), undefined, undefined)
    }

    let made
    try {
      made = frame.run(factory)
      if (isThenable(made)) return NativePromise.resolve(made).then(commit, fail)
    } catch (error) {
      return fail(error)
    }
    return commit(made)
  }

  /**
   * @param {Slot} begin
   * @param {[boolean, import('./addon.js').Packed]} result
   * @returns {unknown}
   */
  #collect(begin, [failed, packed]) {
    try {
      if (failed) throw this.values.unpackError(packed)
      return this.values.unpack(packed)
    } finally {
      this.#free(begin)
    }
  }

  /** @param {Slot} begin */
  #free(begin) {
    free(begin)
    this.values.sweep()
  }
}

module.exports = { Cell }
