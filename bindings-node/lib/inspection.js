'use strict'

const { inspect } = require('node:util')

/** The objects being printed, one of which may be part of its own value. */
const printing = new Set()

/**
 * Has `console.log` show the given fields of a class's objects, whose own fields are private.
 *
 * It also gives them a `Symbol.toStringTag`. Vue takes that as the sign of an object that is not plain
 * data, and does not wrap it in a proxy, through which private fields cannot be reached.
 * @template {object} T
 * @param {{ prototype: T }} type
 * @param {string} name
 * @param {(object: T) => object} fieldsOf
 */
function printAs({ prototype }, name, fieldsOf) {
  /** @param {T} object */
  function tryFieldsOf(object) {
    try {
      return fieldsOf(object)
    } catch {
      // A stub or a proxy has no private fields, and logging one must not throw.
      return {}
    }
  }
  /**
   * @this {T}
   * @param {number | null} depth
   * @param {import('node:util').InspectOptions} options
   */
  function print(depth, options) {
    if ((depth !== null && depth < 0) || printing.has(this)) return `[${name}]`
    printing.add(this)
    try {
      return `${name} ${inspect({ ...tryFieldsOf(this), ...this }, { ...options, depth })}`
    } finally {
      printing.delete(this)
    }
  }
  Object.defineProperties(prototype, {
    [Symbol.toStringTag]: { value: name, configurable: true, writable: true },
    [inspect.custom]: { value: print, configurable: true, writable: true },
  })
}

module.exports = { printAs }
