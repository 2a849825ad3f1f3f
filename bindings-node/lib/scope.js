'use strict'
// Scopes: how long one lasts, and which of them the running code is inside, across awaits.

const { AsyncLocalStorage } = require('node:async_hooks')

/** @import { Slot } from './addon.js' */
/** @typedef {'seat' | object | number} Topic What a scope may conflict over; the core decides. */

class Tracker {
  /** @type {AsyncLocalStorage<Frame | undefined>} */
  innermost = new AsyncLocalStorage()
  openFrames = 0
}

const [seats, runsAndWrites] = [new Tracker(), new Tracker()]
const trackerOf = (/** @type {Topic} */ topic) => (topic === 'seat' ? seats : runsAndWrites)

/** Scopes nested deeper than this on one stack may be a runaway recursion. */
const SHALLOW = 16
/** 128 KiB as arguments. V8 wants 40 KiB just to compile a function that has yet to be called. */
const STACK_RESERVE = 16_384
/** @type {undefined[] | undefined} */
let reserve
let depth = 0

/**
 * Calls the body of a scope. A recursion overflows here, while there is still room to end its scopes.
 * @template R
 * @param {() => R} body
 */
function callBody(body) {
  if (depth > SHALLOW) Reflect.apply(Boolean, undefined, (reserve ??= new Array(STACK_RESERVE)))
  depth++
  try {
    return body()
  } finally {
    depth--
  }
}

/** One scope, which holds a slot, as the code inside it sees it. */
class Frame {
  /**
   * @param {Topic} topic
   * @param {Slot} slot
   */
  constructor(topic, slot) {
    this.topic = topic
    this.slot = slot
    this.isOpen = true
    this.tracker = trackerOf(topic)
    let outer = this.tracker.innermost.getStore()
    // Otherwise a task that starts its own successor would build an endless chain.
    while (outer?.isOpen === false) outer = outer.outer
    /** @type {Frame | undefined} */
    this.outer = outer
    this.tracker.openFrames++
  }

  /**
   * @template R
   * @param {() => R} body
   */
  run(body) {
    return this.tracker.innermost.run(this, callBody, body)
  }

  /** To be called before the slot is freed. */
  close() {
    this.isOpen = false
    // Before Node 24, tracking slows every promise of the thread.
    if (--this.tracker.openFrames === 0) this.tracker.innermost.disable()
  }
}

/**
 * The slots of the open scopes on one topic that the caller is inside, innermost first.
 * @param {Topic} topic
 * @returns {Slot[]}
 */
function enclosing(topic) {
  const { innermost, openFrames } = trackerOf(topic)
  const slots = []
  for (let frame = openFrames > 0 ? innermost.getStore() : undefined; frame; frame = frame.outer) {
    if (frame.isOpen && frame.topic === topic) slots.push(frame.slot)
  }
  return slots
}

/**
 * Calls a callback that nobody awaits, and that is therefore no part of the factory or update that
 * set it off. It stays inside that caller's seats, in which it may need to nest.
 * @template A
 * @param {(argument: A) => void} callback
 * @param {A} argument
 */
function callOutside(callback, argument) {
  if (runsAndWrites.openFrames === 0) callback(argument)
  else runsAndWrites.innermost.run(undefined, callback, argument)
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
    const result = callBody(body)
    if (!isThenable(result)) return result
    const settled = Promise.resolve(result).finally(end)
    hasEnded = false
    return /** @type {R} */ (settled)
  } finally {
    if (hasEnded) end()
  }
}

module.exports = { Frame, callBody, callOutside, enclosing, isThenable, within }
