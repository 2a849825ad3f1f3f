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
  for (const slot of native.takeMail()) listeners[slot]?.wake()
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
 * The object that this thread already has for a shared name, or else `fresh`. One that is not needed
 * gives up its slot at once, since a worker that never yields never hears from the collector.
 * @template T
 * @param {Map<string, T>} known
 * @param {string} name
 * @param {T} fresh
 * @param {object} owner What owns the slot of `fresh`.
 * @param {Slot} slot
 * @returns {T}
 */
function intern(known, name, fresh, owner, slot) {
  if (known.has(name)) discard(owner, slot)
  else known.set(name, fresh)
  return /** @type {T} */ (known.get(name))
}

native.start(deliverAll, (kind, message) => {
  throw gateError(kind, message)
})

module.exports = { deliver, deliverAll, discard, free, intern, listen, own }
