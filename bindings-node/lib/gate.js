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
const { native } = require('./native.js')
const { deliver, free, intern, own } = require('./slots.js')
const { fromCore, toCore } = require('./text.js')

/** @import { Slot, Terms } from './addon.js' */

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
   * @param {boolean} detectsReentry
   */
  constructor(slot, subject, detectsReentry) {
    this.slot = own(this, slot)
    this.subject = subject
    this.detectsReentry = detectsReentry
  }

  ask() {
    return native.groupAsk(this.slot)
  }

  attempt() {
    return native.groupTry(this.slot)
  }

  /**
   * @param {number} timeout
   * @param {boolean} isScoped
   */
  block(timeout, isScoped) {
    return native.groupBlock(this.slot, timeout, isScoped)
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

/** @type {Map<string, Gate>} */
const sharedGates = new Map()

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
    return intern(sharedGates, name, gate, gate, gate.#opened.slot)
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
    const door = new GroupDoor(slot, subject, this.#opened.detectReentry)
    const group = new Group(door, { name, limit, reentrant })
    this.#groups.set(name, group)
    return group
  }

  close() {
    deliver(native.gateClose(this.#opened.slot))
  }

  snapshot() {
    const snapshot = native.gateSnapshot(this.#opened.slot)
    if (snapshot.active !== null) snapshot.active = fromCore(snapshot.active)
    for (const group of snapshot.groups) group.name = fromCore(group.name)
    return snapshot
  }
}

/**
 * @param {string} what
 * @param {unknown} limit
 */
function checkLimit(what, limit) {
  if (limit === undefined) return undefined
  return limit === null || limit === Infinity ? Infinity : checkInteger(what, limit, 1)
}

module.exports = { Gate, checkTerms }
