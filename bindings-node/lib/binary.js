'use strict'

const { join } = require('node:path')

const platform = `${process.platform}-${process.arch}`

/** Where the build puts the addon for this platform, and the loader looks for it. */
const binaryPath = join(__dirname, '..', 'native', `${platform}.node`)

module.exports = { binaryPath, platform }
