'use strict'

const { checkString, refusal } = require('./checks.js')
const { Entry } = require('./entry.js')
const { show } = require('./errors.js')
const { printAs } = require('./inspection.js')
const { Lockable, seatsOnStack } = require('./lockable.js')
const { native } = require('./native.js')
const {
  GATE_OPTIONS,
  SharedName,
  checkGroupOptions,
  checkLimit,
  checkToolOptions,
} = require('./options.js')
const { reenterEnclosing } = require('./scope.js')
const { SharedNames } = require('./sharing.js')
const { dispatch, dispatchAll, free, own } = require('./slots.js')
const { SwitchingGroup } = require('./switching.js')
const { fromCore, toCore } = require('./text.js')
const { timeoutOf, waitOptionsOf, whenReady } = require('./waiting.js')

/** @import { Slot } from './addon.js' */

/** @type {(group: Group) => Slot} */
let slotOf

class Group extends Entry {
  #lockable
  #settings

  static {
    slotOf = (group) => group.#lockable.slot
  }

  /**
   * @param {InstanceType<typeof Lockable>} lockable
   * @param {{ name: string, maxWaiting: number | null, reentrant: boolean }} settings
   */
  constructor(lockable, settings) {
    super(lockable)
    this.#lockable = lockable
    this.#settings = settings
  }

  get name() {
    return this.#settings.name
  }

  get limit() {
    return native.groupLimit(this.#lockable.slot)
  }

  get maxWaiting() {
    return this.#settings.maxWaiting
  }

  get reentrant() {
    return this.#settings.reentrant
  }

  /** @param {unknown} limit */
  setLimit(limit) {
    const checked = checkLimit(`the limit of ${this.#lockable.describe()}`, limit)
    native.groupSetLimit(this.#lockable.slot, checked)
    dispatchAll()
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
    const { onSwitch } = settings
    const opened = native.gateOpen({ ...settings, hasSwitchHook: onSwitch !== undefined })
    this.#opened = { ...opened, subject, hook: { onSwitch } }
    own(this, this.#opened.slot)
  }

  /**
   * @param {string} name
   * @param {unknown} [options]
   */
  static shared(name, options) {
    const fresh = new Gate(options, new SharedName(name))
    const gate = sharedGates.intern(name, fresh, fresh, fresh.#opened)
    gate.#opened.hook.onSwitch ??= fresh.#opened.hook.onSwitch
    return gate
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
    const { slot, maxWaiting, reentrant } = native.groupOpen(
      this.#opened.slot,
      toCore(name),
      settings,
    )
    if (known !== undefined) {
      free(slot)
      return known
    }
    const Type = this.#opened.hasSwitchHook ? SwitchingGroup : Lockable
    const lockable = new Type(slot, { ...this.#opened, subject, reentrant })
    own(lockable.settings, slot)
    const group = new Group(lockable, { name, maxWaiting, reentrant })
    this.#groups.set(name, group)
    return group
  }

  close() {
    dispatch(native.gateClose(this.#opened.slot))
  }

  /** @param {unknown} [group] */
  cancelWaiters(group) {
    const count =
      group === undefined
        ? native.gateCancelWaiters(this.#opened.slot)
        : native.groupCancelWaiters(slotOf(this.#findGroup(group)))
    dispatchAll()
    return count
  }

  /**
   * Never creates a group, so that a misspelt name is noticed.
   * @param {unknown} group A group of this gate, or its name.
   */
  #findGroup(group) {
    if (group instanceof Group && this.#groups.get(group.name) === group) return group
    const isName = typeof group === 'string'
    // Another thread may have made the group.
    if (isName && (this.#groups.has(group) || Object.hasOwn(this.stats().groups, group))) {
      return this.group(group)
    }
    const wanted = `a group of ${this.#opened.subject}, or the name of one`
    throw refusal('the group to cancel', wanted, group, isName || group instanceof Group)
  }

  /** @param {unknown} [options] */
  async waitIdle(options) {
    const waitOptions = waitOptionsOf(options)
    const { slot, identity, subject, detectReentry, hook } = this.#opened
    this.#checkNotInside(hook)
    if (detectReentry) this.#checkNotInside('seat')
    const target = { isShared: identity !== 0, describe: () => `${subject} to become idle` }
    await whenReady(native.idleRequest(slot), waitOptions, target, free)
  }

  /** @param {unknown} [options] */
  waitIdleSync(options) {
    const timeout = timeoutOf(options)
    const { slot, hook } = this.#opened
    for (const outer of seatsOnStack) native.idleCheckReentry(slot, outer)
    this.#checkNotInside(hook)
    this.#checkNotInside('seat')
    native.idleBlock(slot, timeout)
  }

  /** @param {import('./scope.js').Resource} resource */
  #checkNotInside(resource) {
    reenterEnclosing(resource, (outer) => native.idleCheckReentry(this.#opened.slot, outer))
  }

  stats() {
    const { switches, groups } = native.gateStats(this.#opened.slot)
    const entries = groups.map(({ name, ...totals }) => [fromCore(name), totals])
    return { switches, groups: Object.fromEntries(entries) }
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
