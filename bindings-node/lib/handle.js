'use strict'

const { checkFunction, refusal } = require('./checks.js')
const { gateError, warn } = require('./errors.js')
const { finalize, finalizeCollected } = require('./finalization.js')
const { native } = require('./native.js')
const { within } = require('./scope.js')

/** @import { Slot } from './addon.js' */
/** @import { Life } from './finalization.js' */

/** @type {FinalizationRegistry<Life>} */
const lostHandles = new FinalizationRegistry((life) => {
  finalizeCollected(native.handleRelease(life.slot), life)
})

/** @type {FinalizationRegistry<{ slot: Slot, life: Life }>} */
const lostLeases = new FinalizationRegistry(({ slot, life }) => {
  warn(
    'GATE_LEASE_LEAKED',
    `a lease on handle ${life.id} was collected without being released; release it in a finally ` +
      'block, or pass a function to lease',
  )
  finalizeCollected(native.leaseEnd(slot), life)
})

/** @type {Map<number, Handle>} */
const pinned = new Map()

/** @type {(handle: Handle) => Life} */
let lifeOf

class Lease {
  #handle
  /** @type {Slot | null} */
  #slot

  /** @param {Handle} handle */
  constructor(handle) {
    const life = lifeOf(handle)
    this.#handle = handle
    this.#slot = native.leaseBegin(life.slot)
    lostLeases.register(this, { slot: this.#slot, life }, this)
  }

  get value() {
    const life = lifeOf(this.#handle)
    if (this.#slot !== null) return life.value
    throw gateError('Closed', `this lease on handle ${life.id} has been released; take another`)
  }

  release() {
    const slot = this.#slot
    if (slot === null) return
    this.#slot = null
    lostLeases.unregister(this)
    finalize(native.leaseEnd(slot), lifeOf(this.#handle))
  }

  [Symbol.dispose]() {
    this.release()
  }
}

class WeakHandle {
  #handle

  /** @param {Handle} handle */
  constructor(handle) {
    this.#handle = new WeakRef(handle)
  }

  upgrade() {
    const handle = this.#handle.deref()
    return handle === undefined || handle.closed ? null : handle
  }
}

class Handle {
  /** @type {Life} */
  #life

  static {
    lifeOf = (handle) => handle.#life
  }

  /** @param {unknown} value */
  constructor(value) {
    const slot = native.handleNew()
    this.#life = { slot, id: native.handleId(slot), value, finalizers: [] }
    // So that something always comes due, which is when the value is let go.
    this.#addFinalizer(ignore)
    lostHandles.register(this, this.#life)
  }

  /** @param {unknown} token */
  static unpin(token) {
    if (typeof token !== 'number' || !Number.isInteger(token)) {
      throw refusal('the token to unpin', 'the integer that pin returned', token)
    }
    native.handleUnpin(token)
    const handle = pinned.get(token)
    pinned.delete(token)
    return handle
  }

  get id() {
    return this.#life.id
  }

  get closed() {
    return native.handleIsClosed(this.#life.slot)
  }

  /** @param {(value: any) => void} finalizer */
  onFinalize(finalizer) {
    checkFunction('the finalizer', finalizer)
    this.#addFinalizer(finalizer)
  }

  /** @param {(value: any) => unknown} [body] */
  lease(body) {
    if (body === undefined) return new Lease(this)
    checkFunction('the body of a lease', body)
    const slot = native.leaseBegin(this.#life.slot)
    return within(
      () => body(this.#life.value),
      () => finalize(native.leaseEnd(slot), this.#life),
    )
  }

  pin() {
    const token = native.handlePin(this.#life.slot)
    pinned.set(token, this)
    return token
  }

  weak() {
    return new WeakHandle(this)
  }

  close() {
    finalize(native.handleClose(this.#life.slot), this.#life)
  }

  [Symbol.dispose]() {
    this.close()
  }

  /** @param {(value: any) => void} finalizer */
  #addFinalizer(finalizer) {
    native.handleOnFinalize(this.#life.slot, this.#life.finalizers.length)
    this.#life.finalizers.push(finalizer)
  }
}

function ignore() {}

/** @param {Handle} handle */
function slotOf(handle) {
  return lifeOf(handle).slot
}

module.exports = { Handle, slotOf }
