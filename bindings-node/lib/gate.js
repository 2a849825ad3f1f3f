'use strict'

const { checkString } = require('./checks.js')
const { Entry } = require('./entry.js')
const { show } = require('./errors.js')
const { printAs } = require('./inspection.js')
const { Lockable } = require('./lockable.js')
const { native } = require('./native.js')
const { GATE_OPTIONS, SharedName, checkGroupOptions, checkToolOptions } = require('./options.js')
const { SharedNames } = require('./sharing.js')
const { dispatch, free, own } = require('./slots.js')
const { fromCore, toCore } = require('./text.js')

class Group extends Entry {
  #settings

  /**
   * @param {InstanceType<typeof Lockable>} lockable
   * @param {{ name: string, limit: number | null, reentrant: boolean }} settings
   */
  constructor(lockable, settings) {
    super(lockable)
    this.#settings = settings
  }

  get name() {
    return this.#settings.name
  }

  get limit() {
    return this.#settings.limit
  }

  get reentrant() {
    return this.#settings.reentrant
  }
}

printAs(Group, 'Group', ({ name, limit, reentrant }) => ({ name, limit, reentrant }))

/** @type {InstanceType<typeof SharedNames<Gate>>} */
const sharedGates = new SharedNames('gate', native.gateForget)

class Gate {
  #name
  #opened
  /** @type {Map<string, Group>} */
  #groups = new Map()

  /**
   * @param {unknown} [options]
   * @param {unknown} [shared]
   */
  constructor(options, shared) {
    const { name, subject, settings } = checkToolOptions('gate', options, GATE_OPTIONS, shared)
    this.#name = name
    this.#opened = { ...native.gateOpen(settings), subject }
    own(this, this.#opened.slot)
  }

  /**
   * @param {string} name
   * @param {unknown} [options]
   */
  static shared(name, options) {
    const gate = new Gate(options, new SharedName(name))
    return sharedGates.intern(name, gate, gate, gate.#opened)
  }

  /** @param {unknown} name */
  static forgetShared(name) {
    return sharedGates.forget(name)
  }

  get name() {
    return this.#name
  }

  get patience() {
    return this.#opened.patience
  }

  get closed() {
    return native.gateIsClosed(this.#opened.slot)
  }

  /**
   * @param {string} name
   * @param {unknown} [options]
   */
  group(name, options) {
    const known = this.#groups.get(name)
    if (known !== undefined && options === undefined) return known

    const gate = this.#opened.subject
    const subject = `group ${show(checkString(`the name of a group of ${gate}`, name))} of ${gate}`
    const settings = checkGroupOptions(subject, options)
    const { slot, limit, reentrant } = native.groupOpen(this.#opened.slot, toCore(name), settings)
    if (known !== undefined) {
      free(slot)
      return known
    }
    const lockable = new Lockable(slot, { ...this.#opened, subject, isReentrant: reentrant })
    own(lockable, slot)
    const group = new Group(lockable, { name, limit, reentrant })
    this.#groups.set(name, group)
    return group
  }

  close() {
    dispatch(native.gateClose(this.#opened.slot))
  }

  snapshot() {
    // It is copied because the addon makes objects in Node's main realm, which may not be the caller's.
    const snapshot = native.gateSnapshot(this.#opened.slot)
    return {
      ...snapshot,
      active: snapshot.active && fromCore(snapshot.active),
      groups: Array.from(snapshot.groups, (group) => ({ ...group, name: fromCore(group.name) })),
    }
  }
}

printAs(Gate, 'Gate', (gate) => ({ name: gate.name, patience: gate.patience, ...gate.snapshot() }))

module.exports = { Gate }
