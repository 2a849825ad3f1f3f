'use strict'
// The public API is documented in index.d.ts.

// First, so that it can explain why the package cannot be loaded.
const { native } = require('./native.js')
const { checkMilliseconds } = require('./checks.js')
const { GateError } = require('./errors.js')
const { Gate } = require('./gate.js')
const { Handle } = require('./handle.js')
const { KeyedLock } = require('./keyed-lock.js')
const { Once, OnceMap } = require('./once.js')
const { Property } = require('./property.js')
const { Registry } = require('./registry.js')
const { runDetached } = require('./scope.js')

/** @param {unknown} delay */
function setDeadlockDetection(delay) {
  native.setDeadlockDetection(delay === null ? null : checkMilliseconds('the delay', delay))
}

function deadlockDetection() {
  return native.deadlockDetection()
}

// `import` finds these names by reading this statement, so it must stay a plain list.
module.exports = {
  Gate,
  GateError,
  Handle,
  KeyedLock,
  Once,
  OnceMap,
  Property,
  Registry,
  deadlockDetection,
  runDetached,
  setDeadlockDetection,
}
