// A scratch project that has libgate installed, and the tools that the tests run in it.

import assert from 'node:assert/strict'
import fs from 'node:fs'
import { createRequire } from 'node:module'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { after } from 'node:test'
import { execute, root } from '../support.mjs'

export const LIMIT = 300_000

export const requireTool = createRequire(join(root, 'bindings-node/dev/package.json'))
export const toolPath = (path) => join(root, 'bindings-node/dev/node_modules', path)
export const fixture = (name) => join(root, 'bindings-node/test/hosts/fixtures', name)

/** `files` gives, for each file of the project, the fixture that it is a copy of. */
export function makeProject(files) {
  const project = fs.mkdtempSync(join(tmpdir(), 'libgate-'))
  after(() => fs.rmSync(project, { recursive: true }))
  for (const path of ['package.json', 'bindings-node/lib', 'bindings-node/native']) {
    fs.cpSync(join(root, path), join(project, 'node_modules/libgate', path), { recursive: true })
  }
  fs.writeFileSync(join(project, 'package.json'), '{}')
  for (const [file, source] of Object.entries(files))
    fs.cpSync(fixture(source), join(project, file))
  return project
}

/** Gives all that the command printed. */
export async function succeed(cwd, file, args) {
  const env = { NO_COLOR: '1', DO_NOT_TRACK: '1' }
  const { status, stdout, stderr } = await execute(file, args, { cwd, env, timeout: LIMIT / 2 })
  assert.equal(status, 0, stdout + stderr)
  return stdout + stderr
}
