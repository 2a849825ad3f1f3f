'use strict'
// The native calls that take a seat, which are the same for a group and for the lock on a key.

const { native } = require('./native.js')

/** @import { OpenedGate, Slot } from './addon.js' */

class Lockable {
  /**
   * @param {Slot} slot Holds the group, or the KeyedLock.
   * @param {OpenedGate & { subject: string, isReentrant?: boolean }} settings
   * @param {unknown} [key]
   * @param {boolean} [isWrite]
   */
  constructor(slot, settings, key, isWrite) {
    this.slot = slot
    this.key = key
    this.isWrite = isWrite
    // Keeping the settings also keeps a KeyedLock's slot, which they own.
    this.settings = settings
    this.detectsReentry = settings.detectReentry
    this.isReentrant = settings.isReentrant === true
    this.isShared = settings.identity !== 0
  }

  request() {
    return native.seatRequest(this.slot, this.key, this.isWrite)
  }

  /** @param {Slot[]} outers */
  requestNested(outers) {
    return native.seatRequestNested(this.slot, this.key, this.isWrite, outers)
  }

  tryAcquire() {
    return native.seatTry(this.slot, this.key, this.isWrite)
  }

  /** @param {number} timeout */
  block(timeout) {
    return native.seatBlock(this.slot, this.key, this.isWrite, timeout)
  }

  /** @param {Slot} outer */
  reenter(outer) {
    return native.seatReenter(this.slot, this.key, this.isWrite, outer)
  }

  describe() {
    return this.settings.subject
  }
}

module.exports = { Lockable }
