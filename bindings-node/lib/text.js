'use strict'
// The core takes UTF-8, in which every lone surrogate would become the same character. So each is
// written in hex after U+FFFF, which Unicode keeps for such uses, and U+FFFF is escaped likewise.

const NEEDS_ESCAPE = /[\p{Surrogate}\uffff]/gu
const ESCAPED = /\uffff(.{4})/g

/**
 * @template {string | undefined} T
 * @param {T} text
 * @returns {T}
 */
function toCore(text) {
  const escape = (/** @type {string} */ unit) => `\uffff${unit.charCodeAt(0).toString(16)}`
  return /** @type {T} */ (text?.replace(NEEDS_ESCAPE, escape))
}

/** @param {string} text */
function fromCore(text) {
  return text.replace(ESCAPED, (_, digits) => String.fromCharCode(parseInt(digits, 16)))
}

module.exports = { fromCore, toCore }
