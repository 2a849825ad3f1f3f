'use strict'

const { Sharing, refusal } = require('./checks.js')
const { Entry } = require('./entry.js')
const { label, show } = require('./errors.js')
const { checkTerms } = require('./gate.js')
const { printAs } = require('./inspection.js')
const { native } = require('./native.js')
const { NativePromise } = require('./realm.js')
const { SharedNames } = require('./sharing.js')
const { own } = require('./slots.js')
const { toCore } = require('./text.js')

/** @import { Key, Opened, Slot } from './addon.js' */
/** @typedef {Opened & { name: string | undefined }} Locks */

class KeyDoor {
  /**
   * @param {Locks} locks
   * @param {unknown} key
   * @param {boolean} isWrite
   */
  constructor(locks, key, isWrite) {
    this.locks = locks
    this.key = checkKey(locks, key)
    this.coreKey = typeof this.key === 'string' ? toCore(this.key) : this.key
    this.isWrite = isWrite
    this.detectsReentry = locks.detectReentry
    this.isReentrant = false
    this.isShared = locks.identity !== 0
  }

  ask() {
    return native.keyAsk(this.locks.slot, this.coreKey, this.isWrite)
  }

  attempt() {
    return native.keyTry(this.locks.slot, this.coreKey, this.isWrite)
  }

  /** @param {number} timeout */
  block(timeout) {
    return native.keyBlock(this.locks.slot, this.coreKey, this.isWrite, timeout)
  }

  /** @param {Slot} outer */
  reenter(outer) {
    native.keyCheckReentry(this.locks.slot, this.coreKey, this.isWrite, outer)
    return null
  }

  describe() {
    const access = this.isWrite ? 'write' : 'read'
    return `the ${access} lock on key ${show(this.key)} of ${label('KeyedLock', this.locks.name)}`
  }
}

/**
 * @param {Locks} locks
 * @param {unknown} key
 * @returns {Key}
 */
function checkKey(locks, key) {
  if (typeof key === 'string') return key
  if (typeof key === 'number' && Number.isSafeInteger(key)) return key
  if (typeof key === 'bigint' && BigInt.asIntN(128, key) === key) return key
  throw refusal(
    `a key of ${label('KeyedLock', locks.name)}`,
    'a string, a safe integer, or a bigint of up to 128 bits',
    key,
    typeof key === 'number' || typeof key === 'bigint',
  )
}

/** @type {InstanceType<typeof SharedNames<KeyedLock>>} */
const sharedLocks = new SharedNames('KeyedLock', native.locksForget)

class KeyedLock {
  /** @type {Locks} */
  #locks

  /**
   * @param {unknown} [options]
   * @param {unknown} [sharing]
   */
  constructor(options, sharing) {
    const { name, terms } = checkTerms('KeyedLock', options, sharing)
    this.#locks = { ...native.locksOpen(terms), name }
    own(this.#locks, this.#locks.slot)
  }

  /**
   * @param {string} name
   * @param {unknown} [options]
   */
  static shared(name, options) {
    const locks = new KeyedLock(options, new Sharing(name))
    return sharedLocks.intern(name, locks, locks.#locks, locks.#locks)
  }

  /** @param {unknown} name */
  static forgetShared(name) {
    return sharedLocks.forget(name)
  }

  get name() {
    return this.#locks.name
  }

  get size() {
    return native.locksSize(this.#locks.slot)
  }

  /**
   * @param {unknown} key
   * @param {[task?: () => unknown, options?: unknown]} run
   */
  read(key, ...run) {
    return this.#lock(key, false, run)
  }

  /**
   * @param {unknown} key
   * @param {[task?: () => unknown, options?: unknown]} run
   */
  write(key, ...run) {
    return this.#lock(key, true, run)
  }

  /**
   * @param {unknown} key
   * @param {boolean} isWrite
   * @param {[task?: any, options?: unknown]} run
   */
  #lock(key, isWrite, run) {
    try {
      const entry = new Entry(new KeyDoor(this.#locks, key, isWrite))
      return run.length === 0 ? entry : entry.run(run[0], run[1])
    } catch (error) {
      if (run.length === 0) throw error
      return NativePromise.reject(error)
    }
  }
}

printAs(KeyedLock, 'KeyedLock', ({ name, size }) => ({ name, size }))

module.exports = { KeyedLock }
