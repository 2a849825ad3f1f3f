'use strict'
// A shelf turns values into what the core stores, and back.

const { isDeepStrictEqual } = require('node:util')
const { deserialize, serialize } = require('./cloning.js')
const { show, typeError } = require('./errors.js')
const { native } = require('./native.js')

/** @import { Packed } from './addon.js' */
/** @typedef {LocalShelf | SharedShelf} Shelf */

let lastToken = 0

/** Keeps an unshared object's values, where the collector sees them. The core has their tokens. */
class LocalShelf {
  /** @type {Map<Packed, unknown>} */
  #values = new Map()
  /** @type {Map<unknown, number> | undefined} */
  #tokensOfKeys

  /** @param {unknown} value */
  pack(value) {
    this.#values.set(++lastToken, value)
    return lastToken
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

  /** Lets go of what a Once has dropped. It must follow each call that can drop something. */
  sweep() {
    for (const token of native.takeForgotten()) {
      const value = this.#values.get(token)
      if (this.#tokensOfKeys?.get(value) === token) this.#tokensOfKeys.delete(value)
      this.#values.delete(token)
    }
  }

  /** @param {Packed} kept */
  keepOnly(kept) {
    for (const token of this.#values.keys()) if (token !== kept) this.#values.delete(token)
  }

  /** @param {unknown} expected */
  matcher(expected) {
    return (/** @type {unknown} */ value) => value === expected
  }
}

/** Turns a shared object's values into bytes, from which each reader makes a copy of its own. */
class SharedShelf {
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
          `${cause instanceof Error ? cause.message.replace(/\.$/, '') : show(cause)}; give it ` +
          'data that can be cloned, or use one that is not shared',
        { cause },
      )
    }
  }

  /** @param {Packed} packed */
  unpack(packed) {
    return typeof packed === 'number' ? packed : deserialize(packed)
  }

  /**
   * Puts off what can fail: a value may be too deep for this thread's stack.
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
    const isError = error instanceof Error
    const labels = ['name', 'code']
      .map((key) => [key, isError ? Reflect.get(error, key) : undefined])
      .filter(([, label]) => typeof label === 'string' || typeof label === 'number')
    try {
      return this.pack({ error, labels })
    } catch {
      return this.pack({ error: new Error(isError ? error.message : show(error)), labels })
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
    const copy = this.unpack(this.pack(expected))
    return (/** @type {unknown} */ value) =>
      typeof copy === 'object' ? isDeepStrictEqual(value, copy) : value === copy
  }
}

module.exports = { LocalShelf, SharedShelf }
