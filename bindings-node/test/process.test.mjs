// What keeps a process alive, and how it ends.

import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { execute, inProcess, root, test } from './support.mjs'

const cleanly = (stdout) => ({ status: 0, stdout, stderr: '' })

test('permits, subscriptions, pins and finished waits keep no process alive', async () => {
  const outcome = await inProcess(async ({ Gate, Handle, Property }) => {
    const group = Gate.shared('a').group('a', { limit: 1 })
    await Promise.all([1, 2].map(() => group.run(() => {}, { timeout: 1e9 })))
    globalThis.permit = await group.acquire()
    await group.acquire({ timeout: 1 }).catch(() => {})
    const closing = group.acquire().catch(() => {})
    Gate.shared('a').close()
    await closing
    Property.shared('a', 0).subscribe(() => {})
    new Handle(1).pin()
    console.log('done')
  })
  assert.deepEqual(outcome, cleanly('done\n'))
})

test('a wait keeps the process alive', async () => {
  const outcome = await inProcess(async ({ Property }) => {
    const status = new Property('idle')
    setTimeout(() => status.set('ready'), 50).unref()
    await status.waitChanged(0)
    console.log(status.get())
  })
  assert.deepEqual(outcome, cleanly('ready\n'))
})

for (const ending of ['process.exit()', 'undefined']) {
  test(`X7 a process ends with ${ending} cleanly, while workers wait in every way`, async () => {
    const outcome = await inProcess(`async ({ Gate, entry }) => {
      const { Worker } = require('node:worker_threads')
      const gate = Gate.shared('a')
      globalThis.permit = gate.group('a', { limit: 1 }).tryAcquire()
      const group = 'require(' + JSON.stringify(entry) + ').Gate.shared("a").group("a")'
      for (const source of [
        group + '.acquire()',
        group + '.acquireSync()',
        'for (;;) try { ' + group + '.acquireSync({ timeout: 3 }) } catch {}',
      ]) new Worker(source, { eval: true }).unref()
      while (gate.snapshot().waiting < 3) await new Promise((resolve) => setTimeout(resolve, 1))
      ${ending}
    }`)
    assert.deepEqual(outcome, cleanly(''))
  })
}

test('X7 a package loaded only in workers keeps its shared state between them', async () => {
  const main = `
    const { Worker } = require('node:worker_threads')
    const source = 'require("node:worker_threads").parentPort.postMessage(' +
      'require("libgate").Property.shared("loads", 0).add(1))'
    const load = () => new Promise((resolve) => {
      let count
      new Worker(source, { eval: true }).on('message', (n) => (count = n)).on('exit', () => resolve(count))
    })
    ;(async () => {
      for (let round = 0; round < 10; round++) await Promise.all([load(), load()])
      console.log(await load())
    })()`
  const outcome = await execute(process.execPath, ['--eval', main], { cwd: root })
  assert.deepEqual(outcome, cleanly('21\n'))
})

test('a second copy of the modules, as a test runner makes, shares with the first', async () => {
  const outcome = await inProcess(async (first) => {
    for (const path of Object.keys(require.cache)) delete require.cache[path]
    const second = require(first.entry)
    const [a, b] = [first, second].map(({ Gate }) => Gate.shared('a').group('a', { limit: 1 }))
    const order = await Promise.all([a, b, a, b].map((group, i) => group.run(async () => i)))
    console.log(first.Gate === second.Gate, order.join())
  })
  assert.deepEqual(outcome, cleanly('false 0,1,2,3\n'))
})

test("P4 a subscriber's error for another thread's write is an uncaught exception", async () => {
  const outcome = await inProcess(({ Property, entry }) => {
    const { Worker } = require('node:worker_threads')
    const status = Property.shared('status', 0)
    process.on('uncaughtException', (error) => console.log(error.errors[0]))
    status.subscribe((value) => {
      throw `failed on ${value}`
    })
    status.waitChanged(0)
    new Worker(`require(${JSON.stringify(entry)}).Property.shared('status').set(1)`, { eval: true })
  })
  assert.deepEqual(outcome, cleanly('failed on 1\n'))
})

for (const example of readdirSync(join(root, 'examples/node'))) {
  test(`the example ${example} passes its own checks`, async () => {
    const { status, stderr } = await execute(process.execPath, [
      join(root, 'examples/node', example),
    ])
    assert.deepEqual({ status, stderr }, { status: 0, stderr: '' })
  })
}
