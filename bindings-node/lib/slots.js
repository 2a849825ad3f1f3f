'use strict'
// Native objects are known by slot number. A slot is reused, so whoever has one frees it once.

const { gateError } = require('./errors.js')
const { native } = require('./native.js')
const { releaseDropped } = require('./value-store.js')

/** @import { Woken, Slot } from './addon.js' */

const NONE_WOKEN = -1

/**
 * What to wake for each slot. A wake-up can be spurious, and `wake` runs none of the user's code.
 * @type {({ wake(): void } | undefined)[]}
 */
const listeners = []

/**
 * @param {Slot} slot
 * @param {{ wake(): void } | undefined} listener
 */
function listen(slot, listener) {
  // An array with gaps would become a slower kind.
  while (listeners.length < slot) listeners.push(undefined)
  listeners[slot] = listener
}

function dispatchAll() {
  /** @type {unknown[] | undefined} */
  let errors
  for (const slot of native.takeWoken()) {
    // A wake-up is not repeated, so a listener that throws must not make the others miss theirs.
    try {
      listeners[slot]?.wake()
    } catch (error) {
      ;(errors ??= []).push(error)
    }
  }
  if (errors !== undefined) throw errors[0]
}

/** @param {Woken} woken */
function dispatch(woken) {
  if (woken >= 0) listeners[woken]?.wake()
  else if (woken !== NONE_WOKEN) dispatchAll()
}

/** @param {Slot} slot */
function free(slot) {
  dispatch(native.free(slot))
}

/** @type {FinalizationRegistry<Slot>} */
const ownedSlots = new FinalizationRegistry((slot) => {
  listen(slot, undefined)
  free(slot)
  // Freeing a Once drops its tokens, which would otherwise pile up.
  releaseDropped()
})

/**
 * Frees `slot` when `owner` is collected, unless `discard` comes first.
 * @param {object} owner
 * @param {Slot} slot
 */
function own(owner, slot) {
  ownedSlots.register(owner, slot, owner)
  return slot
}

/**
 * Frees an owned slot now.
 * @param {object} owner
 * @param {Slot} slot
 */
function discard(owner, slot) {
  ownedSlots.unregister(owner)
  listen(slot, undefined)
  free(slot)
}

/**
 * @param {string} kind
 * @param {string} message
 * @returns {never}
 */
function raise(kind, message) {
  throw gateError(kind, message)
}

// The addon holds these weakly, and gives up its slots when they are collected. They must last as long
// as this context does, even in a bundle whose own variables are dead, and no longer.
Object.assign(native, { callbacks: [dispatchAll, raise] })
Reflect.defineProperty(globalThis, Symbol('libgate'), { value: native, configurable: true })
native.start(dispatchAll, raise, native.isWaiting)

module.exports = { dispatch, dispatchAll, discard, free, listen, own }
