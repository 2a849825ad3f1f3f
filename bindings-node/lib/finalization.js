'use strict'
// Calls the finalizers and registry callbacks that the core says are due.

const { throwAll, warn } = require('./errors.js')
const { callOutside } = require('./scope.js')

/** @import { Due, Slot } from './addon.js' */

/**
 * What must outlive a Handle object for it to be finalized. It never refers to that object.
 * @typedef {{ slot: Slot, id: number, value: unknown, finalizers: ((value: any) => void)[] }} Life
 */

/**
 * By a registry's number, the function that it wants called with the id of a member that has died.
 * @type {Map<number, WeakRef<(id: number) => void>>}
 */
const farewells = new Map()

/** As in the core, finalizations nest this deep, and deeper ones run one after another. */
const MAX_DEPTH = 32
let depth = 0
/** @type {[Due[], Life | null][]} */
const postponed = []

/**
 * @param {Due[]} due
 * @param {Life | null} life
 * @param {unknown[]} errors
 */
function callEach(due, life, errors) {
  const { value, finalizers } = life ?? { finalizers: [] }
  if (life !== null) Object.assign(life, { value: undefined, finalizers: [] })
  for (const [registry, number] of due) {
    try {
      const farewell = registry === null ? undefined : farewells.get(registry)?.deref()
      if (registry === null) callOutside(finalizers[number], value)
      else if (farewell !== undefined) callOutside(farewell, number)
    } catch (error) {
      errors.push(error)
    }
  }
}

/**
 * Calls everything in `due`, and then throws their errors together.
 * @param {Due[]} due
 * @param {Life | null} life
 */
function finalize(due, life) {
  if (due.length === 0) return
  if (depth === MAX_DEPTH) {
    postponed.push([due, life])
    return
  }
  /** @type {unknown[]} */
  const errors = []
  depth++
  try {
    callEach(due, life, errors)
    for (let next; depth === MAX_DEPTH && (next = postponed.shift());) callEach(...next, errors)
  } finally {
    depth--
  }
  throwAll(errors, life ? `in finalizing handle ${life.id}` : "after a registry's member died")
}

/**
 * For what the collector set off, where there is no caller to throw to.
 * @param {Due[]} due
 * @param {Life | null} life
 */
function finalizeCollected(due, life) {
  try {
    finalize(due, life)
  } catch (error) {
    warn('GATE_FINALIZER_FAILED', /** @type {Error} */ (error).message, error)
  }
}

module.exports = { farewells, finalize, finalizeCollected }
