'use strict'

/** @param {unknown} [cause] */
function bundledError(cause) {
  return noBinaryError(
    'has been bundled, and so parted from its native binary; mark libgate as external ' +
      "(esbuild: --external:libgate; webpack: externals: { libgate: 'commonjs libgate' }), and " +
      'install it where the bundle runs',
    cause,
  )
}

/**
 * @param {string} problem
 * @param {unknown} cause
 */
function noBinaryError(problem, cause) {
  const error = new Error(`this copy of libgate ${problem}`, { cause })
  return Object.assign(error, { code: 'ERR_GATE_NO_BINARY' })
}

// In a bundle that is an ES module, requiring one of Node's modules would fail with no useful message.
if (typeof __dirname === 'undefined') throw bundledError()

const { existsSync } = require('node:fs')
const { join } = require('node:path')
const { binaryPath, platform } = require('./binary.js')

/**
 * Each copy of these modules needs a session of its own. `require` would not give that, since its
 * cache can outlive them, as under a test runner that reloads them.
 * @returns {typeof import('./addon.js')}
 */
function load() {
  const addon = { exports: /** @type {any} */ ({}) }
  try {
    process.dlopen(addon, binaryPath)
  } catch (cause) {
    if (!existsSync(join(__dirname, 'keyed-lock.js'))) throw bundledError(cause)
    const problem = existsSync(binaryPath)
      ? `could not load its binary for ${platform}, ${binaryPath}`
      : `has no binary for ${platform}`
    const remedy =
      'install Rust and then install libgate from its git URL, which builds one; or run ' +
      '`npm pack` in a checkout on this platform, and install that tarball'
    throw noBinaryError(`${problem}; ${remedy}`, cause)
  }
  return addon.exports
}

module.exports = { native: load() }
