'use strict'

const { inspect } = require('node:util')
const { isError } = require('./realm.js')

class GateError extends Error {
  /**
   * @param {string} message
   * @param {string} code
   */
  constructor(message, code) {
    super(message)
    this.code = code
  }

  static {
    this.prototype.name = 'GateError'
  }
}

/**
 * @param {string} kind The core's name for it, such as `LimitExceeded`.
 * @param {string} message
 * @returns {Error}
 */
function gateError(kind, message) {
  const code = `ERR_GATE_${kind.replace(/\B[A-Z]/g, '_$&').toUpperCase()}`
  if (kind === 'InvalidArgument') return Object.assign(new RangeError(message), { code })
  return new GateError(message, code)
}

/**
 * @param {unknown} error
 * @param {string} code
 * @returns {error is GateError}
 */
function hasCode(error, code) {
  return error instanceof GateError && error.code === code
}

/**
 * An InvalidArgument that is about a type, and not about a value.
 * @param {string} message
 * @param {ErrorOptions} [options]
 */
function typeError(message, options) {
  return Object.assign(new TypeError(message, options), { code: 'ERR_GATE_INVALID_ARGUMENT' })
}

/**
 * Shows a user's value in a message, briefly.
 * @param {unknown} value
 */
function show(value) {
  if (typeof value !== 'string') {
    return inspect(value, {
      depth: 0,
      maxArrayLength: 4,
      maxStringLength: 40,
      breakLength: Infinity,
    })
  }
  return value.length > 80 ? `${JSON.stringify(value.slice(0, 80))}...` : JSON.stringify(value)
}

/**
 * Shows an object as the core's messages do.
 * @param {string} tool
 * @param {string | undefined} name
 */
function label(tool, name) {
  return name === undefined ? `an unnamed ${tool}` : `${tool} ${show(name)}`
}

/**
 * Throws the errors of callbacks that all had to run, if there are any.
 * @param {unknown[]} errors
 * @param {string} during
 */
function throwAll(errors, during) {
  if (errors.length === 0) return
  const [first] = errors
  const count = errors.length === 1 ? '1 callback' : `${errors.length} callbacks`
  const cause = isError(first) ? first.message : show(first)
  throw new AggregateError(errors, `${count} failed ${during}, and the rest ran: ${cause}`)
}

/**
 * @param {string} code
 * @param {string} message
 * @param {unknown} [cause]
 */
function warn(code, message, cause) {
  const detail = cause === undefined ? undefined : inspect(cause)
  process.emitWarning(message, { type: 'GateWarning', code, detail })
}

module.exports = { GateError, gateError, hasCode, label, show, throwAll, typeError, warn }
