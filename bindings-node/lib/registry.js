'use strict'

const { tryCall, checkCallback, inOrder } = require('./callbacks.js')
const { checkOptions, refusal } = require('./checks.js')
const { throwAll } = require('./errors.js')
const { finalizeCollected, removalCallbacks } = require('./finalization.js')
const { Handle, Lease, slotOf } = require('./handle.js')
const { printAs } = require('./inspection.js')
const { native } = require('./native.js')
const { free } = require('./slots.js')

/** @import { Slot } from './addon.js' */
/** @typedef {{ member: WeakRef<object>, onFinalize: ((id: number) => unknown) | undefined }} Entry */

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

/**
 * @param {unknown} value
 * @returns {value is object}
 */
function canBeMember(value) {
  return isObject(value) && !(value instanceof Handle && value.closed)
}

/** @type {FinalizationRegistry<{ slot: Slot, number: number }>} */
const lostRegistries = new FinalizationRegistry(({ slot, number }) => {
  removalCallbacks.delete(number)
  free(slot)
})

class Registry {
  #slot = native.registryNew()
  #number = ++lastIdentity
  /** @type {Map<number, Entry>} */
  #entries = new Map()

  #onRemoved = (/** @type {number} */ id) => {
    const onFinalize = this.#entries.get(id)?.onFinalize
    this.#entries.delete(id)
    return onFinalize?.(id)
  }

  /** Each registry has its own, so that a long-lived member retains nothing of a collected registry. */
  #deaths = new FinalizationRegistry((/** @type {number} */ id) => {
    finalizeCollected(native.registryReportDeath(this.#slot, id), null)
  })

  constructor() {
    removalCallbacks.set(this.#number, new WeakRef(this.#onRemoved))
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
    if (onFinalize !== undefined) checkCallback('onFinalize', onFinalize)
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
    return canBeMember(member) && native.registryFind(this.#slot, ...keyOf(member), false) !== null
  }

  /** @param {unknown} member */
  remove(member) {
    const id = canBeMember(member) ? native.registryFind(this.#slot, ...keyOf(member), true) : null
    if (id === null) return false
    this.#deaths.unregister(/** @type {Entry} */ (this.#entries.get(id)))
    return this.#entries.delete(id)
  }

  /** @param {(member: any) => unknown} visit */
  broadcast(visit) {
    checkCallback('the visit', visit)
    return inOrder(this.#visitEach(visit))
  }

  /** @param {(member: any) => unknown} visit */
  async broadcastAsync(visit) {
    checkCallback('the visit', visit)
    // The lease of an async visit awaits the finalizers that its end sets off.
    await inOrder(this.#visitEach(async (member) => visit(member)))
  }

  /**
   * `host::broadcast` cannot serve here: it has no way to pause for a visit that returns a promise.
   * @param {(member: any) => unknown} visit
   */
  *#visitEach(visit) {
    /** @type {unknown[]} */
    const errors = []
    for (const member of this.#living()) {
      const call = () => tryCall(() => visit(member), errors)
      // The outer call collects the errors of the finalizers that the end of the lease runs.
      yield member instanceof Handle ? tryCall(() => member.lease(call), errors) : call()
    }
    throwAll(errors, 'in a broadcast')
  }

  *[Symbol.iterator]() {
    for (const member of this.#living()) {
      const lease = member instanceof Handle ? new Lease(member) : null
      try {
        yield member
      } finally {
        lease?.release()
      }
    }
  }

  *#living() {
    for (const id of native.registryIds(this.#slot)) {
      const member = this.#entries.get(id)?.member.deref()
      if (canBeMember(member)) yield member
    }
  }
}

printAs(Registry, 'Registry', ({ size }) => ({ size }))

module.exports = { Registry }
