'use strict'

const { checkCallback } = require('./callbacks.js')
const { Cell } = require('./cell.js')
const { checkFunction } = require('./checks.js')
const { printAs } = require('./inspection.js')
const { native } = require('./native.js')
const { ONCE_OPTIONS, SharedName, checkToolOptions } = require('./options.js')
const { dispose } = require('./realm.js')
const { within } = require('./scope.js')
const { SharedNames } = require('./sharing.js')
const { LocalValues, SharedValues } = require('./value-store.js')
const { discard, free, own } = require('./slots.js')
const { waitOptionsOf, timeoutOf } = require('./waiting.js')

/** @typedef {InstanceType<typeof Cell>} Cell */

/**
 * Separates `(factory, options)`, of which either may be left out.
 * @param {any} factory
 * @param {unknown} options
 * @returns {[((...key: unknown[]) => unknown) | undefined, unknown]}
 */
function factoryAndOptions(factory, options) {
  if (factory === undefined) return [undefined, options]
  const isOptions = typeof factory === 'object' && factory !== null && !('then' in factory)
  if (isOptions && options === undefined) return [undefined, factory]
  checkCallback('the factory', factory)
  return [factory, options]
}

/** @param {import('./addon.js').OnceOptions} settings */
function localValuesFor({ ttl, shareErrors, shield }) {
  return new LocalValues(ttl !== undefined || shareErrors || shield)
}

/**
 * Keeps each override alive until it is restored, or until its Once's value store is collected.
 * @type {WeakMap<object, Set<Override>>}
 */
const overrides = new WeakMap()

class Override {
  #cell
  #slot

  static {
    printAs(this, 'Override', (it) => ({
      of: it.#cell.describe(),
      restored: !overrides.get(it.#cell.values)?.has(it),
    }))
  }

  /**
   * @param {Cell} cell
   * @param {unknown} value
   */
  constructor(cell, value) {
    this.#cell = cell
    this.#slot = own(this, native.onceOverride(cell.slot, cell.values.pack(value)))
    overrides.set(cell.values, (overrides.get(cell.values) ?? new Set()).add(this))
    cell.changed()
  }

  restore() {
    if (!overrides.get(this.#cell.values)?.delete(this)) return
    discard(this, this.#slot)
    this.#cell.changed()
  }

  [dispose]() {
    this.restore()
  }
}

/**
 * Gives the override, or with a `body` keeps it for as long as that runs.
 * @param {() => Override} begin
 * @param {unknown} value
 * @param {(() => unknown) | undefined} body
 */
function overriding(begin, value, body) {
  if (body === undefined) return begin()
  checkFunction('the body of an override', body)
  const override = begin()
  return within(body, () => override.restore(), value)
}

/** @type {InstanceType<typeof SharedNames<Cell>>} */
const sharedCells = new SharedNames('Once', native.onceForget)

class Once {
  #name
  #factory
  #cell

  /**
   * @param {unknown} [factory]
   * @param {unknown} [options]
   * @param {unknown} [shared]
   */
  constructor(factory, options, shared) {
    ;[this.#factory, options] = factoryAndOptions(factory, options)
    const { name, subject, settings } = checkToolOptions('Once', options, ONCE_OPTIONS, shared)
    const opened = native.onceOpen(settings)
    const values = settings.isShared ? new SharedValues(subject, false) : localValuesFor(settings)
    const cell = new Cell(opened.slot, { values, subject, shield: opened.shield })
    own(cell, cell.slot)
    this.#name = name
    this.#cell = settings.isShared ? sharedCells.intern(String(name), cell, cell, opened) : cell
  }

  /**
   * @param {string} name
   * @param {unknown} [factory]
   * @param {unknown} [options]
   */
  static shared(name, factory, options) {
    return new Once(factory, options, new SharedName(name))
  }

  /** @param {unknown} name */
  static forgetShared(name) {
    return sharedCells.forget(name)
  }

  get name() {
    return this.#name
  }

  get isSet() {
    return this.#cell.isSet()
  }

  /**
   * @param {unknown} [factory]
   * @param {unknown} [options]
   */
  async get(factory, options) {
    const [given, waitOptions] = factoryAndOptions(factory, options)
    return this.#cell.get(given ?? this.#factory, waitOptionsOf(waitOptions))
  }

  /**
   * @param {unknown} [factory]
   * @param {unknown} [options]
   */
  getSync(factory, options) {
    const [given, waitOptions] = factoryAndOptions(factory, options)
    return this.#cell.getSync(given ?? this.#factory, timeoutOf(waitOptions))
  }

  peek() {
    return this.#cell.peek()
  }

  /** @param {unknown} value */
  set(value) {
    return this.#cell.set(value)
  }

  reset() {
    this.#cell.reset()
  }

  abandon() {
    this.#cell.abandon()
  }

  /**
   * @param {unknown} value
   * @param {() => unknown} [body]
   */
  override(value, body) {
    return overriding(() => new Override(this.#cell, value), value, body)
  }
}

printAs(Once, 'Once', (once) => {
  const { name, isSet } = once
  return isSet ? { name, isSet, value: once.peek() } : { name, isSet }
})

class OnceMap {
  #name
  #factory
  #slot
  #values
  #cellSettings

  /**
   * @param {unknown} [factory]
   * @param {unknown} [options]
   */
  constructor(factory, options) {
    ;[this.#factory, options] = factoryAndOptions(factory, options)
    const { name, subject, settings } = checkToolOptions('OnceMap', options, ONCE_OPTIONS)
    this.#name = name
    this.#values = localValuesFor(settings)
    this.#cellSettings = {
      values: this.#values,
      subject: `a key of ${subject}`,
      shield: settings.shield === true,
    }
    this.#slot = own(this, native.mapNew(settings))
  }

  get name() {
    return this.#name
  }

  get size() {
    const size = native.mapSize(this.#slot)
    // Counting removes the keys that have expired.
    this.#values.sweep()
    return size
  }

  /**
   * @param {unknown} key
   * @param {unknown} [factory]
   * @param {unknown} [options]
   */
  async get(key, factory, options) {
    const [given, waitOptions] = factoryAndOptions(factory, options)
    const cell = this.#open(key)
    try {
      return await cell.get(this.#factoryOf(key, given), waitOptionsOf(waitOptions))
    } finally {
      this.#close(cell)
    }
  }

  /**
   * @param {unknown} key
   * @param {unknown} [factory]
   * @param {unknown} [options]
   */
  getSync(key, factory, options) {
    const [given, waitOptions] = factoryAndOptions(factory, options)
    return this.#use(key, (cell) =>
      cell.getSync(this.#factoryOf(key, given), timeoutOf(waitOptions)),
    )
  }

  /** @param {unknown} key */
  peek(key) {
    return this.#use(key, (cell) => cell.peek())
  }

  /** @param {unknown} key */
  isSet(key) {
    return this.#use(key, (cell) => cell.isSet())
  }

  /**
   * @param {unknown} key
   * @param {unknown} value
   */
  set(key, value) {
    return this.#use(key, (cell) => cell.set(value))
  }

  /** @param {unknown} key */
  reset(key) {
    this.#use(key, (cell) => cell.reset())
  }

  /** @param {unknown} key */
  abandon(key) {
    this.#use(key, (cell) => cell.abandon())
  }

  /**
   * @param {unknown} key
   * @param {unknown} value
   * @param {() => unknown} [body]
   */
  override(key, value, body) {
    return overriding(() => this.#use(key, (cell) => new Override(cell, value)), value, body)
  }

  clear() {
    native.mapClear(this.#slot)
    this.#values.sweep()
  }

  /**
   * @param {unknown} key
   * @param {((key: unknown) => unknown) | undefined} given
   */
  #factoryOf(key, given) {
    const factory = given ?? this.#factory
    return factory && (() => factory(key))
  }

  /**
   * @template R
   * @param {unknown} key
   * @param {(cell: Cell) => R} use
   */
  #use(key, use) {
    const cell = this.#open(key)
    try {
      return use(cell)
    } finally {
      this.#close(cell)
    }
  }

  /** @param {unknown} key */
  #open(key) {
    const token = this.#values.packKey(key)
    return new Cell(native.mapOnce(this.#slot, token), this.#cellSettings, token)
  }

  /** @param {Cell} cell */
  #close(cell) {
    free(cell.slot)
    this.#values.sweep()
  }
}

printAs(OnceMap, 'OnceMap', ({ name, size }) => ({ name, size }))

module.exports = { Once, OnceMap }
