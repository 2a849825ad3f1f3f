'use strict'
// The options of the tools. Each is checked here, and crosses to the addon in one object.

const { checkCallback } = require('./callbacks.js')
const {
  checkFlag,
  checkInteger,
  checkMilliseconds,
  checkOptions,
  checkString,
  refusal,
} = require('./checks.js')
const { label } = require('./errors.js')
const { toCore } = require('./text.js')

/** @typedef {Record<string, (what: string, value: unknown) => unknown>} Checks One for each option. */

const ADMISSION_OPTIONS = { patience: checkMilliseconds, detectReentry: checkFlag }
const GATE_OPTIONS = { ...ADMISSION_OPTIONS, onSwitch: checkHook }
const KEYED_LOCK_OPTIONS = { ...ADMISSION_OPTIONS, reentrant: checkFlag }
const GROUP_OPTIONS = { limit: checkLimit, reentrant: checkFlag, maxWaiting: checkLimit }
const ONCE_OPTIONS = {
  cacheErrors: checkFlag,
  shareErrors: checkFlag,
  shield: checkFlag,
  ttl: checkTtl,
}

/**
 * @param {string} what
 * @param {unknown} limit
 */
function checkLimit(what, limit) {
  return limit === null || limit === Infinity ? Infinity : checkInteger(what, limit, 1)
}

/**
 * @param {string} subject
 * @param {unknown} weight
 */
function checkWeight(subject, weight) {
  return checkInteger(`the weight of a request for ${subject}`, weight, 1)
}

/**
 * @param {string} what
 * @param {any} hook
 * @returns {(previous: string | null, next: string) => unknown}
 */
function checkHook(what, hook) {
  checkCallback(what, hook)
  return hook
}

/**
 * @param {string} what
 * @param {unknown} ttl
 */
function checkTtl(what, ttl) {
  if (typeof ttl === 'number' && Number.isInteger(ttl) && ttl >= 0) return ttl
  const wanted = 'a whole number of milliseconds from 0 up, or leave it out to keep results'
  throw refusal(what, wanted, ttl, typeof ttl === 'number')
}

/**
 * @template {Checks} C
 * @param {string} subject
 * @param {Record<string, unknown>} given
 * @param {C} checks
 * @returns {{ [Name in keyof C]?: ReturnType<C[Name]> }}
 */
function checkEach(subject, given, checks) {
  /** @type {any} */
  const checked = {}
  for (const [name, check] of Object.entries(checks)) {
    const value = given[name]
    const option = check === checkFlag || /[A-Z]/.test(name) ? name : `the ${name}`
    checked[name] = value === undefined ? undefined : check(`${option} of ${subject}`, value)
  }
  return checked
}

/**
 * @param {string} subject
 * @param {unknown} options
 */
function checkGroupOptions(subject, options) {
  const given = checkOptions(subject, options, Object.keys(GROUP_OPTIONS))
  return checkEach(subject, given, GROUP_OPTIONS)
}

/** What a `shared` method passes to its constructor. Users cannot make one. */
class SharedName {
  /** @param {unknown} name */
  constructor(name) {
    this.name = name
  }
}

/**
 * Returns a tool's name, how messages refer to it, and its options for the addon.
 * @template {Checks} C
 * @param {string} tool
 * @param {unknown} options
 * @param {C} checks
 * @param {unknown} [shared] A `SharedName`, which takes the place of the `name` option.
 */
function checkToolOptions(tool, options, checks, shared) {
  const isShared = shared instanceof SharedName
  const known = Object.keys(checks)
  const given = checkOptions(tool, options, isShared ? known : ['name', ...known])
  const unchecked = isShared ? shared.name : given.name
  const isUnnamed = unchecked === undefined && !isShared
  const name = isUnnamed ? undefined : checkString(`the name of a ${tool}`, unchecked)
  const subject = label(tool, name)
  const settings = { name: toCore(name), isShared, ...checkEach(subject, given, checks) }
  return { name, subject, settings }
}

module.exports = {
  GATE_OPTIONS,
  KEYED_LOCK_OPTIONS,
  ONCE_OPTIONS,
  SharedName,
  checkGroupOptions,
  checkLimit,
  checkToolOptions,
  checkWeight,
}
