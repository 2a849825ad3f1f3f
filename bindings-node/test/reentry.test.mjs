// Who counts as being inside a scope, when one thread runs many tasks.

import assert from 'node:assert/strict'
import { setImmediate } from 'node:timers/promises'
import * as libgate from 'libgate'
import { Gate, KeyedLock, Once, OnceMap, Property } from 'libgate'
import { code, deferred, random, slotsInUse, test } from './support.mjs'

/** Counts how many are in `work` at once. */
function meter() {
  const counts = { now: 0, most: 0, done: 0 }
  const work = async () => {
    counts.most = Math.max(counts.most, ++counts.now)
    await setImmediate()
    counts.now--
    counts.done++
  }
  return { counts, work }
}

function reentrant(limit) {
  const gate = new Gate({ detectReentry: true })
  return { gate, group: gate.group('a', { limit, reentrant: true }) }
}

const times = (count, start) => Promise.all(Array.from({ length: count }, start))

for (const limit of [1, 2, 3, Infinity]) {
  test(`G7 ten children of one run all finish within a limit of ${limit}`, async () => {
    const [{ gate, group }, { counts, work }] = [reentrant(limit), meter()]
    await group.run(() => times(10, () => group.run(work)))
    assert.deepEqual(counts, { now: 0, most: Math.min(limit, 10), done: 10 })
    assert.deepEqual([gate.snapshot().inside, gate.snapshot().waiting], [0, 0])
  })
}

test('G7 children finish on the seat of their run while another group waits', async () => {
  const [{ gate, group }, { counts, work }] = [reentrant(2), meter()]
  const parent = group.run(async () => (await setImmediate(), times(5, () => group.run(work))))
  assert.equal(await gate.group('b').run(() => counts.done), 5)
  await parent
  assert.ok(counts.most <= 2)
})

test('G7 a child that waits for its turn heeds its timeout, its signal and a close', async () => {
  const { gate, group } = reentrant(1)
  await group.run(async () => {
    const { promise, resolve } = deferred()
    const first = group.run(() => promise)
    await assert.rejects(group.run(assert.fail, { timeout: 1 }), code('TIMEOUT'))
    const signal = AbortSignal.timeout(1)
    await assert.rejects(group.run(assert.fail, { signal }), { name: 'TimeoutError' })
    const last = group.run(assert.fail)
    gate.close()
    await assert.rejects(last, code('CLOSED'))
    resolve()
    await first
  })
  assert.equal(gate.snapshot().inside, 0)
})

test('G7 random trees of runs, awaited or not, stay within the limit and finish', async () => {
  for (let seed = 1; seed <= 60; seed++) {
    const [next, limit] = [random(seed), 1 + (seed % 3)]
    const [{ gate, group }, { counts, work }] = [reentrant(limit), meter()]
    const [before, strays] = [slotsInUse(), []]
    const grow = (depth) =>
      group.run(async () => {
        if (next() < 0.5) await work()
        if (depth === 0) return work()
        const children = times(1 + Math.floor(next() * 3), () => grow(depth - 1))
        if (next() < 0.4) strays.push(children)
        else await children
      })
    await times(2, () => grow(4))
    while (strays.length > 0) await strays.pop()
    assert.ok(counts.most <= limit, `seed ${seed}: ${counts.most} at work`)
    assert.deepEqual([gate.snapshot().inside, gate.snapshot().waiting], [0, 0])
    assert.ok(slotsInUse() <= before)
  }
})

test('G7 a task that starts its own successor can go on without end', async () => {
  const { group } = reentrant(1)
  const { promise, resolve } = deferred()
  const step = (left) =>
    group.run(async () => {
      await null
      if (left > 0) step(left - 1)
      else resolve('ended')
    })
  assert.equal(await group.run(() => (step(50_000), promise)), 'ended')
})

test('G7 strangers do not nest on the seat of a runSync that awaits', async () => {
  const group = new Gate().group('a', { limit: 1, reentrant: true })
  const first = group.runSync(async () => {
    await setImmediate()
    return group.runSync(() => 'nested')
  })
  assert.throws(() => group.runSync(() => 'stranger', { timeout: 0 }), code('TIMEOUT'))
  assert.equal(await first, 'nested')
})

test('G7 the async children of a runSync do not share its seat', async () => {
  const group = new Gate().group('a', { limit: 2, reentrant: true })
  const { counts, work } = meter()
  await group.runSync(() => {
    const children = times(2, () => group.runSync(work))
    assert.throws(() => group.runSync(work), code('DEADLOCK'))
    return children
  })
  assert.equal(counts.most, 2)
})

test('G7 a runSync that awaits gives its neighbours no false deadlock', async () => {
  for (const entry of [new Gate().group('a', { limit: 4 }), new KeyedLock().read(1)]) {
    const { counts, work } = meter()
    await times(4, () => entry.runSync(work))
    assert.equal(counts.most, 4)
    assert.throws(() => entry.runSync(() => entry.runSync(assert.fail)), code('DEADLOCK'))
  }
})

/** For each tool, a scope that runs `body`, and a call that conflicts with it. */
const scopes = {
  Once() {
    const once = new Once()
    return { scope: (body) => once.get(body), ask: () => once.get() }
  },
  OnceMap() {
    const map = new OnceMap()
    return { scope: (body) => map.get(1, body), ask: () => map.get(1) }
  },
  updateAsync() {
    const property = new Property(0)
    return { scope: (body) => property.updateAsync(body), ask: () => property.updateAsync(String) }
  },
  run() {
    const group = new Gate({ detectReentry: true }).group('a', { limit: 1 })
    return { scope: (body) => group.run(body), ask: () => group.run(() => 'value') }
  },
}

for (const [name, make] of Object.entries(scopes)) {
  test(`O3 a heartbeat in ${name} is told of runDetached, with which it gets the value`, async () => {
    const { scope, ask } = make()
    const heartbeat = () => new Promise((resolve) => setTimeout(() => resolve(ask()), 0))
    let detached
    await scope(async () => {
      detached = libgate.runDetached?.(heartbeat)
      await assert.rejects(heartbeat(), { ...code('DEADLOCK'), message: /inside runDetached/ })
      return 'value'
    })
    assert.equal(await detached, 'value')
  })
}
