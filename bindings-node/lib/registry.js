'use strict'

const { checkFunction, checkOptions, refusal } = require('./checks.js')
const { throwAll } = require('./errors.js')
const { farewells, finalizeCollected } = require('./finalization.js')
const { Handle, slotOf } = require('./handle.js')
const { native } = require('./native.js')
const { free } = require('./slots.js')

/** @import { Slot } from './addon.js' */
/** @typedef {{ member: WeakRef<object>, onFinalize: ((id: number) => void) | undefined }} Entry */

/** @type {WeakMap<object, number>} */
const identities = new WeakMap()
let lastIdentity = 0

/**
 * How the core knows a member: whether it is a handle, and its slot or other number.
 * @param {object} member
 * @returns {[boolean, number]}
 */
function keyOf(member) {
  if (member instanceof Handle) return [true, slotOf(member)]
  const identity = identities.get(member) ?? ++lastIdentity
  identities.set(member, identity)
  return [false, identity]
}

/**
 * @param {unknown} value
 * @returns {value is object}
 */
function isObject(value) {
  return Object(value) === value
}

/** @type {FinalizationRegistry<{ slot: Slot, number: number }>} */
const lostRegistries = new FinalizationRegistry(({ slot, number }) => {
  farewells.delete(number)
  free(slot)
})

class Registry {
  #slot = native.registryNew()
  #number = ++lastIdentity
  /** @type {Map<number, Entry>} */
  #entries = new Map()

  #farewell = (/** @type {number} */ id) => {
    const onFinalize = this.#entries.get(id)?.onFinalize
    this.#entries.delete(id)
    onFinalize?.(id)
  }

  /** It goes with the registry, and so a long-lived member keeps nothing of a short-lived one. */
  #deaths = new FinalizationRegistry((/** @type {number} */ id) => {
    finalizeCollected(native.registryReportDeath(this.#slot, id), null)
  })

  constructor() {
    farewells.set(this.#number, new WeakRef(this.#farewell))
    lostRegistries.register(this, { slot: this.#slot, number: this.#number })
  }

  get size() {
    return native.registrySize(this.#slot)
  }

  /**
   * @param {unknown} member
   * @param {unknown} [options] `{ onFinalize }`, or that function alone.
   */
  add(member, options) {
    if (!isObject(member)) throw refusal('the member to add', 'an object or a function', member)
    const onFinalize = /** @type {Entry['onFinalize']} */ (
      typeof options === 'function'
        ? options
        : checkOptions('add', options, ['onFinalize']).onFinalize
    )
    if (onFinalize !== undefined) checkFunction('onFinalize', onFinalize)
    const id = native.registryAdd(this.#slot, this.#number, ...keyOf(member))
    if (!this.#entries.has(id)) {
      const entry = { member: new WeakRef(member), onFinalize }
      this.#entries.set(id, entry)
      if (!(member instanceof Handle)) this.#deaths.register(member, id, entry)
    }
    return id
  }

  /** @param {unknown} member */
  has(member) {
    return isObject(member) && native.registryFind(this.#slot, ...keyOf(member), false) !== null
  }

  /** @param {unknown} member */
  remove(member) {
    const id = isObject(member) ? native.registryFind(this.#slot, ...keyOf(member), true) : null
    if (id === null) return false
    this.#deaths.unregister(/** @type {Entry} */ (this.#entries.get(id)))
    return this.#entries.delete(id)
  }

  /** @param {(member: any) => void} visit */
  broadcast(visit) {
    checkFunction('the visit', visit)
    /** @type {unknown[]} */
    const errors = []
    for (const member of this.#living()) {
      const call = () => {
        try {
          visit(member)
        } catch (error) {
          errors.push(error)
        }
      }
      try {
        if (member instanceof Handle) member.lease(call)
        else call()
      } catch (failedFinalizers) {
        errors.push(failedFinalizers)
      }
    }
    throwAll(errors, 'in a broadcast')
  }

  *[Symbol.iterator]() {
    for (const member of this.#living()) {
      const lease = member instanceof Handle ? /** @type {Disposable} */ (member.lease()) : null
      try {
        yield member
      } finally {
        lease?.[Symbol.dispose]()
      }
    }
  }

  *#living() {
    for (const id of native.registryIds(this.#slot)) {
      const member = this.#entries.get(id)?.member.deref()
      if (member !== undefined && !(member instanceof Handle && member.closed)) yield member
    }
  }
}

module.exports = { Registry }
