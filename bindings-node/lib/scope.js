'use strict'
// Scopes: how long one lasts, and which of them the running code is inside, across awaits.

const { AsyncLocalStorage } = require('node:async_hooks')
const { checkResult, isThenable } = require('./callbacks.js')
const { checkFunction } = require('./checks.js')
const { GateError, hasCode } = require('./errors.js')
const { NativePromise } = require('./realm.js')

/** @import { Slot } from './addon.js' */
/** @typedef {'seat' | 'finalizer' | object | number} Resource What kind of thing a scope holds. */

class Tracker {
  /** @type {AsyncLocalStorage<Frame | undefined>} */
  innermost = new AsyncLocalStorage()
  openFrames = 0
}

const [seats, finalizers, runsAndWrites] = [new Tracker(), new Tracker(), new Tracker()]

/** @param {Resource} resource */
function trackerOf(resource) {
  if (resource === 'seat') return seats
  return resource === 'finalizer' ? finalizers : runsAndWrites
}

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

/** @param {Frame | undefined} frame */
function firstOpen(frame) {
  while (frame?.isOpen === false) frame = frame.outer
  return frame
}

/** One scope, which holds a slot (or has a handle's id), as the code inside it sees it. */
class Frame {
  /**
   * @param {Resource} resource
   * @param {Slot} slot
   */
  constructor(resource, slot) {
    this.resource = resource
    this.slot = slot
    this.isOpen = true
    this.tracker = trackerOf(resource)
    /** @type {Frame | undefined} */
    this.outer = firstOpen(this.tracker.innermost.getStore())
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
 * The slots of the open scopes on one resource that the caller is inside, innermost first.
 * @param {Resource} resource
 * @returns {Slot[]}
 */
function enclosing(resource) {
  const { innermost, openFrames } = trackerOf(resource)
  const slots = []
  for (let frame = openFrames > 0 ? innermost.getStore() : undefined; frame; frame = frame.outer) {
    if (frame.isOpen && frame.resource === resource) slots.push(frame.slot)
    // Otherwise a task that starts its own successor would build an endless chain.
    frame.outer = firstOpen(frame.outer)
  }
  return slots
}

/**
 * Returns the first result that `reenter` has for a scope that the caller is inside.
 * @template R
 * @param {Resource} resource
 * @param {(outer: Slot) => R | undefined} reenter
 */
function reenterEnclosing(resource, reenter) {
  try {
    for (const outer of enclosing(resource)) {
      const answer = reenter(outer)
      if (answer !== undefined) return answer
    }
    return undefined
  } catch (error) {
    throw explainDeadlock(error)
  }
}

/**
 * Work that a scope started and does not await looks the same as the scope itself, so a Deadlock
 * for coming back in names the way out.
 * @param {unknown} error
 */
function explainDeadlock(error) {
  if (!hasCode(error, 'ERR_GATE_DEADLOCK')) return error
  const remedy =
    'If this call comes from work that was started there and is not awaited, start that work ' +
    'inside runDetached'
  return new GateError(`${error.message}. ${remedy}`, error.code)
}

/**
 * @template R
 * @param {Tracker} tracker
 * @param {() => R} task
 */
function leaving({ innermost, openFrames }, task) {
  return openFrames === 0 ? task() : innermost.run(undefined, task)
}

/**
 * Calls a callback that nobody awaits, and that is therefore no part of the factory or update that
 * set it off. It stays inside that caller's seats, in which it may need to nest.
 * @template A
 * @param {(argument: A) => unknown} callback
 * @param {A} argument
 */
function callOutside(callback, argument) {
  return leaving(runsAndWrites, () => callback(argument))
}

/**
 * Calls `task` outside all of the caller's scopes.
 * @template R
 * @param {() => R} task
 */
function runDetached(task) {
  checkFunction('the task to run', task)
  return leaving(seats, () => leaving(finalizers, () => leaving(runsAndWrites, task)))
}

/**
 * Calls `body`, and then `end` on every way out. If it returns a promise, that is when it settles,
 * and what `end` returns is awaited too.
 * @template R
 * @param {() => R} body
 * @param {(isAwaited: boolean) => unknown} end
 * @param {unknown} [value] The value that the scope is for.
 * @returns {R}
 */
function within(body, end, value) {
  let hasEnded = true
  try {
    const result = checkResult(callBody(body), value)
    if (!isThenable(result)) return result
    const settled = NativePromise.resolve(result).finally(() => end(true))
    hasEnded = false
    return /** @type {R} */ (settled)
  } finally {
    if (hasEnded) end(false)
  }
}

module.exports = {
  Frame,
  callBody,
  callOutside,
  enclosing,
  explainDeadlock,
  reenterEnclosing,
  runDetached,
  within,
}
