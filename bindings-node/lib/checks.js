'use strict'
// Checks of arguments. In each, `what` names the argument for the message.

const { gateError, show, typeError } = require('./errors.js')

/**
 * @param {string} what
 * @param {string} wanted
 * @param {unknown} value
 * @param {boolean} [hasRightType]
 */
function refusal(what, wanted, value, hasRightType) {
  const message = `${what} is ${show(value)}; give ${wanted}`
  return hasRightType ? gateError('InvalidArgument', message) : typeError(message)
}

/**
 * @param {string} what
 * @param {unknown} value
 */
function checkFunction(what, value) {
  if (typeof value !== 'function') throw refusal(what, 'a function', value)
}

/**
 * @param {string} what
 * @param {unknown} value
 * @returns {string}
 */
function checkString(what, value) {
  if (typeof value !== 'string') throw refusal(what, 'a string', value)
  return value
}

/**
 * @param {string} what
 * @param {unknown} value
 * @returns {boolean | undefined}
 */
function checkFlag(what, value) {
  if (value === undefined || typeof value === 'boolean') return value
  throw refusal(what, 'true or false', value)
}

/**
 * @param {string} what
 * @param {unknown} value
 * @returns {number}
 */
function checkMilliseconds(what, value) {
  if (typeof value === 'number' && value >= 0) return value
  throw refusal(
    what,
    'a number of milliseconds, from 0 to Infinity',
    value,
    typeof value === 'number',
  )
}

/**
 * @param {string} what
 * @param {unknown} value
 * @param {number} least
 * @returns {number}
 */
function checkInteger(what, value, least) {
  if (typeof value === 'number' && Number.isInteger(value) && value >= least) return value
  throw refusal(what, `an integer of at least ${least}`, value, typeof value === 'number')
}

/**
 * Refuses an option that is not known, since a misspelt `limit` or `timeout` would fail silently.
 * @param {string} what
 * @param {unknown} options
 * @param {string[]} known
 * @returns {Record<string, unknown>}
 */
function checkOptions(what, options, known) {
  if (options === undefined) return {}
  if (typeof options !== 'object' || options === null || 'aborted' in options) {
    throw refusal(`the options argument of ${what}`, `an object { ${known.join(', ')} }`, options)
  }
  for (const name of Object.keys(options)) {
    if (!known.includes(name)) {
      throw typeError(`${what} has no option ${show(name)}; it takes ${known.join(', ') || 'none'}`)
    }
  }
  return /** @type {Record<string, unknown>} */ (options)
}

module.exports = {
  checkFlag,
  checkFunction,
  checkInteger,
  checkMilliseconds,
  checkOptions,
  checkString,
  refusal,
}
