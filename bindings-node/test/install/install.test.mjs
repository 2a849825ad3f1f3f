// Installs the package outside the checkout, as a user would, and runs the gate from it.

import assert from 'node:assert/strict'
import fs from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { after } from 'node:test'
import { execute, root, test } from '../support.mjs'

const BUILD_LIMIT = 20 * 60_000
const scratch = fs.mkdtempSync(join(tmpdir(), 'libgate-'))
after(() => fs.rmSync(scratch, { recursive: true }))

async function succeed(cwd, [file, ...args], env) {
  const { status, stdout, stderr } = await execute(file, args, { cwd, env, timeout: BUILD_LIMIT })
  assert.equal(status, 0, `${file} ${args.join(' ')}\n${stdout}${stderr}`)
  return stdout
}

async function installAndRun(name, source, env) {
  const project = join(scratch, name)
  fs.cpSync(join(root, 'examples/node'), project, { recursive: true })
  fs.writeFileSync(join(project, 'package.json'), '{}')
  await succeed(project, ['npm', 'install', '--no-audit', source], env)
  await succeed(project, ['node', 'worker-pool.mjs'])
  await succeed(project, ['node', '-e', "new (require('libgate').Gate)().group('a').runSync(Date)"])
  return project
}

test(
  'the tarball needs no compiler, and says what to do on a platform without a binary',
  async () => {
    const packed = await succeed(root, ['npm', 'pack', '--json', '--pack-destination', scratch])
    const [{ filename, files }] = JSON.parse(packed.slice(packed.indexOf('[')))
    const strays = files.filter(({ path }) => !/^bindings-node\/(lib|native)\//.test(path))
    for (const { path } of strays) assert.match(path, /^(package\.json|LICENSE|README|docs\/)/)

    const project = await installAndRun('tarball', join(scratch, filename), { CARGO: 'false' })
    const lock = JSON.parse(fs.readFileSync(join(project, 'package-lock.json')))
    assert.deepEqual(Object.keys(lock.packages), ['', 'node_modules/libgate'])
    assert.equal(lock.packages['node_modules/libgate'].hasInstallScript, undefined)

    const elsewhere = "Object.defineProperty(process, 'arch', { value: 'vax' }); require('libgate')"
    const { stderr } = await execute('node', ['-e', elsewhere], { cwd: project })
    assert.match(stderr, /has no binary for \w+-vax; install Rust .* git URL/)
  },
  BUILD_LIMIT,
)

test(
  'an install from a git URL builds the addon',
  async () => {
    // A repository of the files as they are now, so that it needs no commit and no history.
    const repository = join(scratch, 'repository')
    const listed = await succeed(root, ['git', 'ls-files', '-z', '-co', '--exclude-standard'])
    for (const file of listed
      .split('\0')
      .filter((file) => file && fs.existsSync(join(root, file)))) {
      assert.ok(!file.endsWith('.node'), `${file} would spare the install its build`)
      fs.mkdirSync(dirname(join(repository, file)), { recursive: true })
      fs.copyFileSync(join(root, file), join(repository, file))
    }
    const author = ['-c', 'user.name=test', '-c', 'user.email=', '-c', 'commit.gpgsign=false']
    await succeed(repository, ['git', 'init'])
    await succeed(repository, ['git', 'add', '.'])
    await succeed(repository, ['git', ...author, 'commit', '--no-verify', '-m', 'Snapshot'])

    // With the checkout's file times on npm's clone, cargo need not compile the same sources again.
    const CARGO = join(scratch, 'cargo')
    const script = `#!/bin/sh -e
      find .. -name '*.rs' -printf '%P\\n' |
        while read -r file; do touch -r "$CHECKOUT/$file" "../$file"; done
      exec cargo "$@"`
    fs.writeFileSync(CARGO, script, { mode: 0o755 })
    const CARGO_TARGET_DIR = process.env.CARGO_TARGET_DIR ?? join(root, 'target')
    await installAndRun('git', `git+file://${repository}`, {
      CARGO,
      CARGO_TARGET_DIR,
      CHECKOUT: root,
    })
  },
  BUILD_LIMIT,
)
