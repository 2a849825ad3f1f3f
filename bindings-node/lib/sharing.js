'use strict'

const { checkString } = require('./checks.js')
const { discard } = require('./slots.js')
const { toCore } = require('./text.js')

/** @import { Opened } from './addon.js' */

/**
 * The objects that this thread has for the shared names of one tool.
 * @template T
 */
class SharedNames {
  #tool
  #forgetInAddon
  /** @type {Map<string, { object: T, identity: number }>} */
  #known = new Map()

  /**
   * @param {string} tool
   * @param {(name: string) => boolean} forgetInAddon
   */
  constructor(tool, forgetInAddon) {
    this.#tool = tool
    this.#forgetInAddon = forgetInAddon
  }

  /**
   * The object that this thread already has for what was found, or else `fresh`. One that is not
   * needed gives up its slot at once, since a worker that never yields never hears from the collector.
   * @param {string} name
   * @param {T} fresh
   * @param {object} owner What owns the slot of `fresh`.
   * @param {Opened} found
   * @returns {T}
   */
  intern(name, fresh, owner, { slot, identity }) {
    const known = this.#known.get(name)
    // Any thread may have forgotten the name since.
    if (known?.identity === identity) {
      discard(owner, slot)
      return known.object
    }
    this.#known.set(name, { object: fresh, identity })
    return fresh
  }

  /** @param {unknown} given */
  forget(given) {
    const name = checkString(`the name of a ${this.#tool}`, given)
    this.#known.delete(name)
    return this.#forgetInAddon(toCore(name))
  }
}

module.exports = { SharedNames }
