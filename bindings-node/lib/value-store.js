'use strict'
// A value store turns JavaScript values into what the core can hold, and back.

const { isDeepStrictEqual } = require('node:util')
const { deserialize, serialize } = require('./cloning.js')
const { show, typeError } = require('./errors.js')
const { native } = require('./native.js')
const { isError } = require('./realm.js')

/** @import { Packed } from './addon.js' */
/** @typedef {LocalValues | SharedValues} ValueStore */

let lastToken = 0

/**
 * The store of each token that the core may drop during a call on some other object.
 * @type {Map<number, WeakRef<LocalValues>>}
 */
const storesOfTokens = new Map()

/**
 * Releases the values that the core has dropped.
 * @param {LocalValues} [current] The store of the object that was just called.
 */
function releaseDropped(current) {
  for (const token of native.takeDroppedTokens()) {
    const store = storesOfTokens.get(token)?.deref() ?? current
    storesOfTokens.delete(token)
    store?.release(token)
  }
}

/**
 * `===`, except that NaN is itself.
 * @param {unknown} a
 * @param {unknown} b
 */
function isSame(a, b) {
  return a === b || Object.is(a, b)
}

/**
 * Whether two packed values are the same token, number or bytes.
 * @param {Packed} a
 * @param {Packed} b
 */
function isSamePacked(a, b) {
  return typeof a === 'number' || typeof b === 'number' ? Object.is(a, b) : a.equals(b)
}

/** Keeps an unshared object's values, where the collector sees them. The core has their tokens. */
class LocalValues {
  isShared = false
  /** @type {Map<Packed, unknown>} */
  #values = new Map()
  /** @type {Map<unknown, number> | undefined} */
  #tokensOfKeys
  #weakSelf

  /** @param {boolean} [dropsLate] Whether a wait, or the passing of time, can drop a value. */
  constructor(dropsLate) {
    this.#weakSelf = dropsLate ? new WeakRef(this) : undefined
  }

  /** @param {unknown} value */
  pack(value) {
    this.#values.set(++lastToken, value)
    if (this.#weakSelf !== undefined) storesOfTokens.set(lastToken, this.#weakSelf)
    return lastToken
  }

  /**
   * Stores nothing yet, since the write that the value is for may be refused.
   * @param {unknown} value
   */
  packLater(value) {
    return () => this.pack(value)
  }

  /** @param {Packed} token */
  unpack(token) {
    return this.#values.get(token)
  }

  /** @param {Packed} token */
  unpackLater(token) {
    const value = this.unpack(token)
    return () => value
  }

  /** @param {unknown} error */
  packError(error) {
    return this.pack(error)
  }

  /** @param {Packed} token */
  unpackError(token) {
    return this.unpack(token)
  }

  /**
   * Gives one key the same token for as long as the core has it.
   * @param {unknown} key
   */
  packKey(key) {
    const tokens = (this.#tokensOfKeys ??= new Map())
    const token = tokens.get(key) ?? this.pack(key)
    tokens.set(key, token)
    return token
  }

  /** Releases the values that a Once has dropped. It must follow each call that can drop something. */
  sweep() {
    releaseDropped(this)
  }

  /** @param {number} token */
  release(token) {
    const value = this.#values.get(token)
    if (this.#tokensOfKeys?.get(value) === token) this.#tokensOfKeys.delete(value)
    this.#values.delete(token)
  }

  /** @param {Packed} kept */
  keepOnly(kept) {
    for (const token of this.#values.keys()) if (token !== kept) this.#values.delete(token)
  }

  /** @param {unknown} expected */
  matcher(expected) {
    return (/** @type {Packed} */ token) => isSame(this.unpack(token), expected)
  }
}

/** Turns a shared object's values into bytes, from which each reader makes a copy of its own. */
class SharedValues {
  isShared = true
  #subject
  #takesNumbers

  /**
   * @param {string} subject
   * @param {boolean} takesNumbers Whether the core can store a number as it is.
   */
  constructor(subject, takesNumbers) {
    this.#subject = subject
    this.#takesNumbers = takesNumbers
  }

  /** @param {unknown} value */
  pack(value) {
    if (typeof value === 'number' && this.#takesNumbers) return value
    try {
      return serialize(value)
    } catch (cause) {
      throw typeError(
        `the shared ${this.#subject} cannot take ${show(value)}, and is unchanged: ` +
          `${isError(cause) ? cause.message.replace(/\.$/, '') : show(cause)}; give it ` +
          'data that can be cloned, or use one that is not shared',
        { cause },
      )
    }
  }

  /**
   * Serializes now, so that other writers are not held off meanwhile.
   * @param {unknown} value
   */
  packLater(value) {
    const packed = this.pack(value)
    return () => packed
  }

  /** @param {Packed} packed */
  unpack(packed) {
    return typeof packed === 'number' ? packed : deserialize(packed)
  }

  /**
   * Defers deserializing, which fails if the value is too deep for this thread's stack.
   * @param {Packed} packed
   */
  unpackLater(packed) {
    return () => this.unpack(packed)
  }

  /**
   * Never fails. It keeps the `name` and `code`, which cloning an error drops.
   * @param {any} error
   */
  packError(error) {
    const hasLabels = isError(error)
    const labels = ['name', 'code']
      .map((key) => [key, hasLabels ? Reflect.get(error, key) : undefined])
      .filter(([, label]) => typeof label === 'string' || typeof label === 'number')
    try {
      return this.pack({ error, labels })
    } catch {
      return this.pack({ error: new Error(hasLabels ? error.message : show(error)), labels })
    }
  }

  /** @param {Packed} packed */
  unpackError(packed) {
    const { error, labels } = this.unpack(packed)
    for (const [key, label] of labels) if (error[key] !== label) error[key] = label
    return error
  }

  sweep() {}

  keepOnly() {}

  /**
   * No object keeps its identity in a copy, so objects are compared by content.
   * @param {unknown} expected
   */
  matcher(expected) {
    const wanted = this.pack(expected)
    return (/** @type {Packed} */ packed) => {
      if (isSamePacked(packed, wanted)) return true
      const [value, copy] = [this.unpack(packed), this.unpack(wanted)]
      if (typeof copy !== 'object') return isSame(value, copy)
      // Some objects, such as an invalid Date, are not equal to their own copies.
      return isDeepStrictEqual(value, copy) || isSamePacked(this.pack(value), wanted)
    }
  }
}

module.exports = { LocalValues, SharedValues, releaseDropped }
