'use strict'

const { existsSync } = require('node:fs')
const { binaryPath, platform } = require('./binary.js')

/**
 * Not `require`, whose cache can outlive these modules, as under a test runner that reloads them.
 * Each copy of them needs a session of its own.
 * @returns {import('./addon.js').Addon}
 */
function load() {
  const addon = { exports: /** @type {any} */ ({}) }
  try {
    process.dlopen(addon, binaryPath)
  } catch (cause) {
    const problem = existsSync(binaryPath)
      ? `could not load its binary for ${platform}, ${binaryPath}`
      : `has no binary for ${platform}`
    const remedy =
      'install Rust and then install libgate from its git URL, which builds one; or run ' +
      '`npm pack` in a checkout on this platform, and install that tarball'
    const error = new Error(`this copy of libgate ${problem}; ${remedy}`, { cause })
    throw Object.assign(error, { code: 'ERR_GATE_NO_BINARY' })
  }
  return addon.exports
}

module.exports = { native: load() }
