'use strict'

const { checkCallback } = require('./callbacks.js')
const { Cell } = require('./cell.js')
const { Sharing, checkFlag, checkFunction, checkToolOptions } = require('./checks.js')
const { label } = require('./errors.js')
const { printAs } = require('./inspection.js')
const { native } = require('./native.js')
const { dispose } = require('./realm.js')
const { within } = require('./scope.js')
const { SharedNames } = require('./sharing.js')
const { LocalShelf, SharedShelf } = require('./shelf.js')
const { discard, free, own } = require('./slots.js')
const { toCore } = require('./text.js')
const { limitsOf, timeoutOf } = require('./waiting.js')

/** @typedef {InstanceType<typeof Cell>} Cell */

/**
 * Sorts out `(factory, options)`, of which either may be left out.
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

/**
 * @param {string} tool
 * @param {unknown} options
 * @param {unknown} [sharing]
 */
function checkOnceOptions(tool, options, sharing) {
  const { name, cacheErrors } = checkToolOptions(tool, options, ['cacheErrors'], sharing)
  const subject = label(tool, name)
  return { name, subject, cacheErrors: checkFlag(`cacheErrors of ${subject}`, cacheErrors) }
}

/**
 * Each override lasts until it is restored, or until the shelf goes with its Once or map.
 * @type {WeakMap<object, Set<Override>>}
 */
const overrides = new WeakMap()

class Override {
  #cell
  #slot

  static {
    printAs(this, 'Override', (it) => ({
      of: it.#cell.describe(),
      restored: !overrides.get(it.#cell.shelf)?.has(it),
    }))
  }

  /**
   * @param {Cell} cell
   * @param {unknown} value
   */
  constructor(cell, value) {
    this.#cell = cell
    this.#slot = own(this, native.onceOverride(cell.slot, cell.shelf.pack(value)))
    overrides.set(cell.shelf, (overrides.get(cell.shelf) ?? new Set()).add(this))
    cell.changed()
  }

  restore() {
    if (!overrides.get(this.#cell.shelf)?.delete(this)) return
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
   * @param {unknown} [sharing]
   */
  constructor(factory, options, sharing) {
    ;[this.#factory, options] = factoryAndOptions(factory, options)
    const { name, subject, cacheErrors } = checkOnceOptions('Once', options, sharing)
    this.#name = name
    if (sharing instanceof Sharing && name !== undefined) {
      const found = native.onceShared(toCore(name), cacheErrors)
      const cell = new Cell(found.slot, new SharedShelf(subject, false), subject)
      own(cell, cell.slot)
      this.#cell = sharedCells.intern(name, cell, cell, found)
    } else {
      this.#cell = new Cell(native.onceNew(toCore(name), cacheErrors), new LocalShelf(), subject)
      own(this.#cell, this.#cell.slot)
    }
  }

  /**
   * @param {string} name
   * @param {unknown} [factory]
   * @param {unknown} [options]
   */
  static shared(name, factory, options) {
    return new Once(factory, options, new Sharing(name))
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
    const [given, limits] = factoryAndOptions(factory, options)
    return this.#cell.get(given ?? this.#factory, limitsOf(limits))
  }

  /**
   * @param {unknown} [factory]
   * @param {unknown} [options]
   */
  getSync(factory, options) {
    const [given, limits] = factoryAndOptions(factory, options)
    return this.#cell.getSync(given ?? this.#factory, timeoutOf(limits))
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
  #subject
  #factory
  #slot
  #shelf = new LocalShelf()

  /**
   * @param {unknown} [factory]
   * @param {unknown} [options]
   */
  constructor(factory, options) {
    ;[this.#factory, options] = factoryAndOptions(factory, options)
    const { name, subject, cacheErrors } = checkOnceOptions('OnceMap', options)
    this.#name = name
    this.#subject = `a key of ${subject}`
    this.#slot = own(this, native.mapNew(toCore(name), cacheErrors))
  }

  get name() {
    return this.#name
  }

  get size() {
    return native.mapSize(this.#slot)
  }

  /**
   * @param {unknown} key
   * @param {unknown} [factory]
   * @param {unknown} [options]
   */
  async get(key, factory, options) {
    const [given, limits] = factoryAndOptions(factory, options)
    const cell = this.#open(key)
    try {
      return await cell.get(this.#factoryOf(key, given), limitsOf(limits))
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
    const [given, limits] = factoryAndOptions(factory, options)
    return this.#use(key, (cell) => cell.getSync(this.#factoryOf(key, given), timeoutOf(limits)))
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
    this.#shelf.sweep()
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
    const token = this.#shelf.packKey(key)
    return new Cell(native.mapOnce(this.#slot, token), this.#shelf, this.#subject, token)
  }

  /** @param {Cell} cell */
  #close(cell) {
    free(cell.slot)
    this.#shelf.sweep()
  }
}

printAs(OnceMap, 'OnceMap', ({ name, size }) => ({ name, size }))

module.exports = { Once, OnceMap }
