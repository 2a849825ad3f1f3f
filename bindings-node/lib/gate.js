'use strict'

const {
  Sharing,
  checkFlag,
  checkInteger,
  checkMilliseconds,
  checkOptions,
  checkString,
  checkToolOptions,
} = require('./checks.js')
const { Entry } = require('./entry.js')
const { label, show } = require('./errors.js')
const { printAs } = require('./inspection.js')
const { native } = require('./native.js')
const { SharedNames } = require('./sharing.js')
const { deliver, free, own } = require('./slots.js')
const { fromCore, toCore } = require('./text.js')

/** @import { Opened, Slot, Terms } from './addon.js' */

/**
 * The options that a gate and a KeyedLock both take.
 * @param {string} tool
 * @param {unknown} options
 * @param {unknown} [sharing]
 * @returns {{ name: string | undefined, terms: Terms }}
 */
function checkTerms(tool, options, sharing) {
  const given = checkToolOptions(tool, options, ['patience', 'detectReentry'], sharing)
  const { name, patience } = given
  const of = `of ${label(tool, name)}`
  const terms = {
    name: toCore(name),
    patience: patience === undefined ? patience : checkMilliseconds(`the patience ${of}`, patience),
    detectReentry: checkFlag(`detectReentry ${of}`, given.detectReentry),
    isShared: sharing instanceof Sharing,
  }
  return { name, terms }
}

class GroupDoor {
  /**
   * @param {Slot} slot
   * @param {string} subject
   * @param {Opened} gate
   * @param {boolean} isReentrant
   */
  constructor(slot, subject, gate, isReentrant) {
    this.slot = own(this, slot)
    this.subject = subject
    this.detectsReentry = gate.detectReentry
    this.isReentrant = isReentrant
    this.isShared = gate.identity !== 0
  }

  ask() {
    return native.groupAsk(this.slot)
  }

  /** @param {Slot[]} outers */
  askNested(outers) {
    return native.groupAskNested(this.slot, outers)
  }

  attempt() {
    return native.groupTry(this.slot)
  }

  /** @param {number} timeout */
  block(timeout) {
    return native.groupBlock(this.slot, timeout)
  }

  /** @param {Slot} outer */
  reenter(outer) {
    return native.groupReenter(this.slot, outer)
  }

  describe() {
    return this.subject
  }
}

class Group extends Entry {
  #settings

  /**
   * @param {GroupDoor} door
   * @param {{ name: string, limit: number | null, reentrant: boolean }} settings
   */
  constructor(door, settings) {
    super(door)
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
   * @param {unknown} [sharing]
   */
  constructor(options, sharing) {
    const { name, terms } = checkTerms('gate', options, sharing)
    this.#name = name
    this.#opened = native.gateOpen(terms)
    own(this, this.#opened.slot)
  }

  /**
   * @param {string} name
   * @param {unknown} [options]
   */
  static shared(name, options) {
    const gate = new Gate(options, new Sharing(name))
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

    const gate = label('gate', this.#name)
    const subject = `group ${show(checkString(`the name of a group of ${gate}`, name))} of ${gate}`
    const given = checkOptions(subject, options, ['limit', 'reentrant'])
    const { slot, limit, reentrant } = native.groupOpen(
      this.#opened.slot,
      toCore(name),
      checkLimit(`the limit of ${subject}`, given.limit),
      checkFlag(`reentrant of ${subject}`, given.reentrant),
    )
    if (known !== undefined) {
      free(slot)
      return known
    }
    const door = new GroupDoor(slot, subject, this.#opened, reentrant)
    const group = new Group(door, { name, limit, reentrant })
    this.#groups.set(name, group)
    return group
  }

  close() {
    deliver(native.gateClose(this.#opened.slot))
  }

  snapshot() {
    // A copy, since the addon's objects are of Node's main realm, and the caller's may be another.
    const snapshot = native.gateSnapshot(this.#opened.slot)
    return {
      ...snapshot,
      active: snapshot.active && fromCore(snapshot.active),
      groups: Array.from(snapshot.groups, (group) => ({ ...group, name: fromCore(group.name) })),
    }
  }
}

printAs(Gate, 'Gate', (gate) => ({ name: gate.name, patience: gate.patience, ...gate.snapshot() }))

/**
 * @param {string} what
 * @param {unknown} limit
 */
function checkLimit(what, limit) {
  if (limit === undefined) return undefined
  return limit === null || limit === Infinity ? Infinity : checkInteger(what, limit, 1)
}

module.exports = { Gate, checkTerms }
