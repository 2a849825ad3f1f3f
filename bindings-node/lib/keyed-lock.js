'use strict'

const { refusal } = require('./checks.js')
const { Entry } = require('./entry.js')
const { printAs } = require('./inspection.js')
const { KeyLock } = require('./lockable.js')
const { native } = require('./native.js')
const { KEYED_LOCK_OPTIONS, SharedName, checkToolOptions } = require('./options.js')
const { NativePromise } = require('./realm.js')
const { SharedNames } = require('./sharing.js')
const { own } = require('./slots.js')
const { toCore } = require('./text.js')

/** @import { OpenedGate } from './addon.js' */
/** @typedef {OpenedGate & { name: string | undefined, subject: string }} Locks */

/**
 * Returns the key in the form that the addon takes.
 * @param {Locks} locks
 * @param {unknown} key
 */
function checkKey(locks, key) {
  if (typeof key === 'string') return toCore(key)
  if (typeof key === 'number' && Number.isSafeInteger(key)) return key
  if (typeof key === 'bigint' && BigInt.asIntN(128, key) === key) return key
  throw refusal(
    `a key of ${locks.subject}`,
    'a string, a safe integer, or a bigint of up to 128 bits',
    key,
    typeof key === 'number' || typeof key === 'bigint',
  )
}

/**
 * @param {Locks} locks
 * @param {any} keys
 */
function checkKeys(locks, keys) {
  // A string is iterable too, but is surely meant as one key.
  if (typeof keys !== 'object' || typeof keys?.[Symbol.iterator] !== 'function') {
    throw refusal(`the list of keys for ${locks.subject}`, 'an array or other iterable', keys)
  }
  return Array.from(keys, (key) => checkKey(locks, key))
}

/** @type {InstanceType<typeof SharedNames<KeyedLock>>} */
const sharedLocks = new SharedNames('KeyedLock', native.locksForget)

class KeyedLock {
  /** @type {Locks} */
  #locks

  /**
   * @param {unknown} [options]
   * @param {unknown} [shared]
   */
  constructor(options, shared) {
    const { name, subject, settings } = checkToolOptions(
      'KeyedLock',
      options,
      KEYED_LOCK_OPTIONS,
      shared,
    )
    this.#locks = { ...native.locksOpen(settings), name, subject }
    own(this.#locks, this.#locks.slot)
  }

  /**
   * @param {string} name
   * @param {unknown} [options]
   */
  static shared(name, options) {
    const locks = new KeyedLock(options, new SharedName(name))
    return sharedLocks.intern(name, locks, locks.#locks, locks.#locks)
  }

  /** @param {unknown} name */
  static forgetShared(name) {
    return sharedLocks.forget(name)
  }

  get name() {
    return this.#locks.name
  }

  get reentrant() {
    return this.#locks.reentrant
  }

  get size() {
    return native.locksSize(this.#locks.slot)
  }

  /**
   * @param {unknown} key
   * @param {[task?: () => unknown, options?: unknown]} run
   */
  read(key, ...run) {
    return this.#lock(key, checkKey, false, run)
  }

  /**
   * @param {unknown} key
   * @param {[task?: () => unknown, options?: unknown]} run
   */
  write(key, ...run) {
    return this.#lock(key, checkKey, true, run)
  }

  /**
   * @param {unknown} keys
   * @param {[task?: () => unknown, options?: unknown]} run
   */
  readAll(keys, ...run) {
    return this.#lock(keys, checkKeys, false, run)
  }

  /**
   * @param {unknown} keys
   * @param {[task?: () => unknown, options?: unknown]} run
   */
  writeAll(keys, ...run) {
    return this.#lock(keys, checkKeys, true, run)
  }

  /**
   * @param {unknown} keys
   * @param {typeof checkKey | typeof checkKeys} check
   * @param {boolean} isWrite
   * @param {[task?: any, options?: unknown]} run
   */
  #lock(keys, check, isWrite, run) {
    try {
      const locks = this.#locks
      const entry = new Entry(new KeyLock(locks.slot, locks, check(locks, keys), isWrite))
      return run.length === 0 ? entry : entry.run(run[0], run[1])
    } catch (error) {
      if (run.length === 0) throw error
      return NativePromise.reject(error)
    }
  }
}

printAs(KeyedLock, 'KeyedLock', ({ name, size }) => ({ name, size }))

module.exports = { KeyedLock }
