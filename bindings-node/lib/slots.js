'use strict'
// Native objects are known by slot number. A slot is reused, so whoever has one frees it once.

const { gateError } = require('./errors.js')
const { native } = require('./native.js')

/** @import { Mail, Slot } from './addon.js' */

const NO_MAIL = -1

/**
 * Who is told of each slot's news. News can be false, and `wake` runs none of the user's code.
 * @type {Map<Slot, { wake(): void }>}
 */
const listeners = new Map()

function deliverAll() {
  for (const slot of native.takeMail()) listeners.get(slot)?.wake()
}

/** @param {Mail} mail */
function deliver(mail) {
  if (mail >= 0) listeners.get(mail)?.wake()
  else if (mail !== NO_MAIL) deliverAll()
}

/** @param {Slot} slot */
function free(slot) {
  deliver(native.free(slot))
}

/** @type {FinalizationRegistry<Slot>} */
const reaper = new FinalizationRegistry((slot) => {
  listeners.delete(slot)
  free(slot)
  // The shelf that these were on has been collected too.
  native.takeForgotten()
})

/**
 * Frees `slot` when `owner` is collected, unless `disown` comes first.
 * @param {object} owner
 * @param {Slot} slot
 */
function own(owner, slot) {
  reaper.register(owner, slot, owner)
  return slot
}

/** @param {object} owner */
function disown(owner) {
  reaper.unregister(owner)
}

/**
 * The object that this thread already has for a name, or else `fresh`.
 * @template T
 * @param {Map<string, T>} known
 * @param {string} name
 * @param {T} fresh
 * @returns {T}
 */
function intern(known, name, fresh) {
  if (!known.has(name)) known.set(name, fresh)
  return /** @type {T} */ (known.get(name))
}

native.start(deliverAll, (kind, message) => {
  throw gateError(kind, message)
})

module.exports = { deliver, deliverAll, disown, free, intern, listeners, own }
