'use strict'

const { checkCallback } = require('./callbacks.js')
const { checkFunction, refusal } = require('./checks.js')
const { gateError, warn } = require('./errors.js')
const { finalize, finalizeCollected, whenFinalized } = require('./finalization.js')
const { printAs } = require('./inspection.js')
const { native } = require('./native.js')
const { asyncDispose, dispose } = require('./realm.js')
const { within } = require('./scope.js')

/** @import { Due, Slot } from './addon.js' */
/** @import { HandleState } from './finalization.js' */

/** @type {FinalizationRegistry<HandleState>} */
const lostHandles = new FinalizationRegistry((state) => finalizeCollected(freeSlot(state), state))

/** @type {FinalizationRegistry<{ slot: Slot, state: HandleState }>} */
const lostLeases = new FinalizationRegistry(({ slot, state }) => {
  warn(
    'GATE_LEASE_LEAKED',
    `a lease on handle ${state.id} was collected without being released; release it in a finally ` +
      'block, or pass a function to lease',
  )
  finalizeCollected(native.leaseEnd(slot), state)
})

/**
 * Gives up the native handle, which closes it.
 * @param {HandleState} state
 */
function freeSlot(state) {
  const { slot } = state
  state.slot = null
  lostHandles.unregister(state)
  return slot === null ? [] : native.handleRelease(slot)
}

/**
 * Finalizes the handle if that is due, and frees it without the collector's help, which a worker that
 * never returns to its event loop does not get.
 * @param {Due[]} due
 * @param {HandleState} state
 * @param {boolean} isAwaited
 */
function finalizeAndFree(due, state, isAwaited) {
  if (due.length > 0) freeSlot(state)
  return finalize(due, state, isAwaited)
}

/**
 * The slot of a handle that is to do something that a closed one cannot.
 * @param {HandleState} state
 * @param {string} action
 */
function slotFor({ slot, id }, action) {
  if (slot !== null) return slot
  const remedy = 'do that before closing it, or make a new handle'
  throw gateError('Closed', `handle ${id} is closed, so it cannot ${action}; ${remedy}`)
}

/** @type {Map<number, Handle>} */
const pinned = new Map()

/** @type {(handle: Handle) => HandleState} */
let stateOf

class Lease {
  #handle
  /** @type {Slot | null} */
  #slot

  static {
    printAs(this, 'Lease', (lease) => ({ handle: lease.#handle, released: lease.#slot === null }))
  }

  /** @param {Handle} handle */
  constructor(handle) {
    const state = stateOf(handle)
    this.#handle = handle
    this.#slot = native.leaseBegin(slotFor(state, 'be leased'))
    lostLeases.register(this, { slot: this.#slot, state }, this)
  }

  get value() {
    const state = stateOf(this.#handle)
    if (this.#slot !== null) return state.value
    throw gateError('Closed', `this lease on handle ${state.id} has been released; take another`)
  }

  release() {
    this.#end(false)
  }

  async releaseAsync() {
    await this.#end(true)
  }

  [dispose]() {
    this.release()
  }

  [asyncDispose]() {
    return this.releaseAsync()
  }

  /** @param {boolean} isAwaited */
  #end(isAwaited) {
    const slot = this.#slot
    if (slot === null) return undefined
    this.#slot = null
    lostLeases.unregister(this)
    return finalizeAndFree(native.leaseEnd(slot), stateOf(this.#handle), isAwaited)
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

printAs(WeakHandle, 'WeakHandle', (weak) => ({ handle: weak.upgrade() }))

class Handle {
  /** @type {HandleState} */
  #state

  static {
    stateOf = (handle) => handle.#state
    printAs(this, 'Handle', (handle) => {
      const { id, closed } = handle
      return closed ? { id, closed } : { id, closed, value: handle.#state.value }
    })
  }

  /** @param {unknown} value */
  constructor(value) {
    const slot = native.handleNew()
    this.#state = { slot, id: native.handleId(slot), value, finalizers: [], finalizing: undefined }
    // The value is released when finalizers fall due, so there must be at least one.
    this.#addFinalizer(ignore)
    lostHandles.register(this, this.#state, this.#state)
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
    return this.#state.id
  }

  get closed() {
    const { slot } = this.#state
    return slot === null || native.handleIsClosed(slot)
  }

  /** @param {(value: any) => unknown} finalizer */
  onFinalize(finalizer) {
    checkCallback('the finalizer', finalizer)
    this.#addFinalizer(finalizer)
  }

  /** @param {(value: any) => unknown} [body] */
  lease(body) {
    if (body === undefined) return new Lease(this)
    checkFunction('the body of a lease', body)
    const slot = native.leaseBegin(slotFor(this.#state, 'be leased'))
    const { value } = this.#state
    return within(
      () => body(value),
      (isAwaited) => finalizeAndFree(native.leaseEnd(slot), this.#state, isAwaited),
      value,
    )
  }

  pin() {
    const token = native.handlePin(slotFor(this.#state, 'be pinned'))
    pinned.set(token, this)
    return token
  }

  weak() {
    return new WeakHandle(this)
  }

  close() {
    this.#close(false)
  }

  async closeAsync() {
    await (this.#close(true) ?? whenFinalized(this.#state))
  }

  [dispose]() {
    this.close()
  }

  [asyncDispose]() {
    return this.closeAsync()
  }

  /** @param {boolean} isAwaited */
  #close(isAwaited) {
    const { slot } = this.#state
    if (slot === null) return undefined
    return finalizeAndFree(native.handleClose(slot), this.#state, isAwaited)
  }

  /** @param {(value: any) => unknown} finalizer */
  #addFinalizer(finalizer) {
    const { finalizers } = this.#state
    native.handleOnFinalize(slotFor(this.#state, 'take a finalizer'), finalizers.length)
    finalizers.push(finalizer)
  }
}

function ignore() {}

/**
 * The slot by which a registry knows a handle. Fails with Closed if it has been finalized.
 * @param {Handle} handle
 */
function slotOf(handle) {
  return slotFor(stateOf(handle), 'join a registry')
}

module.exports = { Handle, Lease, slotOf }
