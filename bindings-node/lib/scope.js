'use strict'
// Scopes: how long one lasts, and which of them the running code is inside, across awaits.

const { AsyncLocalStorage } = require('node:async_hooks')

/** @import { Slot } from './addon.js' */
/** @typedef {'seat' | 'run' | 'write'} Kind */

/** @type {AsyncLocalStorage<Frame>} */
const innermost = new AsyncLocalStorage()
let openFrames = 0

/** One scope, which holds a slot, as the code inside it sees it. */
class Frame {
  /**
   * @param {Kind} kind
   * @param {Slot} slot
   */
  constructor(kind, slot) {
    this.kind = kind
    this.slot = slot
    this.isOpen = true
    let outer = innermost.getStore()
    // Otherwise a task that starts its own successor would build an endless chain.
    while (outer?.isOpen === false) outer = outer.outer
    /** @type {Frame | undefined} */
    this.outer = outer
    openFrames++
  }

  /**
   * @template R
   * @param {() => R} body
   */
  run(body) {
    return innermost.run(this, body)
  }

  /** To be called before the slot is freed. */
  close() {
    this.isOpen = false
    // Before Node 24, tracking slows every promise of the thread.
    if (--openFrames === 0) innermost.disable()
  }
}

/**
 * The slots of the open scopes of one kind that the caller is inside, innermost first.
 * @param {Kind} kind
 * @returns {Slot[]}
 */
function enclosing(kind) {
  const slots = []
  for (let frame = openFrames > 0 ? innermost.getStore() : undefined; frame; frame = frame.outer) {
    if (frame.isOpen && frame.kind === kind) slots.push(frame.slot)
  }
  return slots
}

/**
 * @param {any} value
 * @returns {value is PromiseLike<unknown>}
 */
function isThenable(value) {
  return typeof value?.then === 'function'
}

/**
 * Calls `body`, and then `end` on every way out. If it returns a promise, that is when it settles.
 * @template R
 * @param {() => R} body
 * @param {() => void} end
 * @returns {R}
 */
function within(body, end) {
  let hasEnded = true
  try {
    const result = body()
    if (!isThenable(result)) return result
    const settled = Promise.resolve(result).finally(end)
    hasEnded = false
    return /** @type {R} */ (settled)
  } finally {
    if (hasEnded) end()
  }
}

module.exports = { Frame, enclosing, isThenable, within }
