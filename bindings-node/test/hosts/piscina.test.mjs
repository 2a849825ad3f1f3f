// Piscina, whose idle workers sleep in Atomics.wait and so run no timer and no finalizer.

import assert from 'node:assert/strict'
import { Gate, KeyedLock, Once, Property } from 'libgate'
import { deferred, freshName, test, until } from '../support.mjs'
import { fixture, requireTool } from './project.mjs'

const Piscina = requireTool('piscina')

function startPool(context, options) {
  const filename = fixture('pool-worker.js')
  const pool = new Piscina({ filename, minThreads: 1, maxThreads: 1, ...options })
  context.after(() => pool.destroy())
  return (name, task) => pool.run(task, { name })
}

/** For each tool, a way to hold it while `body` runs. */
const holders = {
  gate: (name, body) => Gate.shared(name).group('a', { limit: 1 }).run(body, { timeout: 20_000 }),
  key: (name, body) => KeyedLock.shared(name).write(1, body, { timeout: 20_000 }),
  once: (name, body) => Once.shared(name).get(body, { timeout: 20_000 }),
  property: (name, body) => Property.shared(name).updateAsync(body, { timeout: 20_000 }),
}

/** Leaves `tool` granted to the worker, which sleeps from the moment that it has answered. */
async function grantToSleeper(inPool, tool, timeout) {
  const [name, { promise, reject }] = [freshName(), deferred()]
  const held = holders[tool](name, () => promise)
  await inPool('abandon', { tool, name, timeout })
  reject(new Error('given up'))
  await assert.rejects(held, /given up/)
  return name
}

const successors = {
  ...Object.fromEntries(
    Object.entries(holders).map(([tool, hold]) => [
      `an async wait for a ${tool}`,
      [tool, (name) => hold(name, () => 'made')],
    ]),
  ),
  'a blocking wait': [
    'gate',
    (name) => Gate.shared(name).group('a').runSync(Date, { timeout: 20_000 }),
  ],
  'a try': [
    'key',
    async (name) => {
      let permit
      await until(() => (permit = KeyedLock.shared(name).write(1).tryAcquire()))
      permit.release()
    },
  ],
}

for (const [successor, [tool, enter]] of Object.entries(successors)) {
  test(`X3 a timed grant that a sleeping worker never collects passes to ${successor}`, async (t) => {
    const inPool = startPool(t)
    await enter(await grantToSleeper(inPool, tool, 300))
    // A Once has its value by then, and there is no reason to withhold that.
    const outcome =
      tool === 'once' ? /^made$/ : /^timed out after 300 ms waiting for .*"shared \d+"/
    assert.match(await inPool('outcome'), outcome)
  })
}

test('a sleeping worker keeps its grant until its timeout', async (t) => {
  const inPool = startPool(t)
  const group = Gate.shared(await grantToSleeper(inPool, 'gate', 1e6)).group('a')
  await assert.rejects(group.run(assert.fail, { timeout: 120 }), /timed out/)
  assert.equal(await inPool('outcome'), 'entered')
})

test('with atomics disabled, an idle worker collects a grant that has no timeout', async (t) => {
  const inPool = startPool(t, { atomics: 'disabled' })
  await holders.gate(await grantToSleeper(inPool, 'gate'), () => {})
  assert.equal(await inPool('outcome'), 'entered')
})

test('closing a handle frees it in a worker that never hears from the collector', async (t) => {
  assert.equal(await startPool(t)('closeHandles'), 0)
})
