'use strict'
// Builds the addon with cargo. npm runs this for `npm pack` and for an install from a git URL.

const { spawnSync } = require('node:child_process')
const { copyFileSync, mkdirSync, renameSync } = require('node:fs')
const { dirname } = require('node:path')
const { binaryPath } = require('./lib/binary.js')

const cargo = process.env.CARGO ?? 'cargo'
const profile = process.argv.includes('--debug') ? 'dev' : 'release'
const build = spawnSync(
  cargo,
  ['build', '--locked', `--profile=${profile}`, '--message-format=json-render-diagnostics'],
  { cwd: __dirname, encoding: 'utf8', maxBuffer: Infinity, stdio: ['ignore', 'pipe', 'inherit'] },
)
if (build.error) {
  console.error(
    `libgate could not run ${cargo} (${build.error.message}); install Rust, or install libgate ` +
      'from a tarball, which needs no compiler',
  )
}
if (build.status !== 0) process.exit(1)

const addon = build.stdout
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line))
  .findLast(({ target }) => target?.kind.includes('cdylib'))

// Writing over the old file would crash a process that has it loaded.
mkdirSync(dirname(binaryPath), { recursive: true })
copyFileSync(addon.filenames[0], `${binaryPath}.${process.pid}`)
renameSync(`${binaryPath}.${process.pid}`, binaryPath)
