'use strict'
// Native objects are known by slot number. A slot is reused, so whoever has one frees it once.

const { gateError } = require('./errors.js')
const { native } = require('./native.js')

/** @import { Mail, Slot } from './addon.js' */

const NO_MAIL = -1

/**
 * Who is told of each slot's news. News can be false, and `wake` runs none of the user's code.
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

function deliverAll() {
  /** @type {unknown[] | undefined} */
  let errors
  for (const slot of native.takeMail()) {
    // News comes only once, so one listener's failure must not cost the others theirs.
    try {
      listeners[slot]?.wake()
    } catch (error) {
      ;(errors ??= []).push(error)
    }
  }
  if (errors !== undefined) throw errors[0]
}

/** @param {Mail} mail */
function deliver(mail) {
  if (mail >= 0) listeners[mail]?.wake()
  else if (mail !== NO_MAIL) deliverAll()
}

/** @param {Slot} slot */
function free(slot) {
  deliver(native.free(slot))
}

/** @type {FinalizationRegistry<Slot>} */
const reaper = new FinalizationRegistry((slot) => {
  listen(slot, undefined)
  free(slot)
  // The shelf that these were on has been collected too.
  native.takeForgotten()
})

/**
 * Frees `slot` when `owner` is collected, unless `discard` comes first.
 * @param {object} owner
 * @param {Slot} slot
 */
function own(owner, slot) {
  reaper.register(owner, slot, owner)
  return slot
}

/**
 * Frees an owned slot now.
 * @param {object} owner
 * @param {Slot} slot
 */
function discard(owner, slot) {
  reaper.unregister(owner)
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
native.callbacks = [deliverAll, raise]
Reflect.defineProperty(globalThis, Symbol('libgate'), { value: native, configurable: true })
native.start(deliverAll, raise, native.isWaiting)

module.exports = { deliver, deliverAll, discard, free, listen, own }
