// Gates under load: live limits, weights, queue caps, waiting for idle, and statistics.

import assert from 'node:assert/strict'
import { setImmediate } from 'node:timers/promises'
import { Gate, GateError, KeyedLock, runDetached } from 'libgate'
import { requireTool } from './hosts/project.mjs'
import { code, deferred, freshName, random, slotsInUse, spawn, test, until } from './support.mjs'

test('G12 every way in takes a weight, and gives all of it back', async () => {
  const gate = new Gate()
  const group = gate.group('memory', { limit: 8 })
  const inside = () => gate.snapshot().inside
  const holding = (permit) => [inside(), permit.release()][0]
  const seen = [
    await group.run(inside, { weight: 2 }),
    group.runSync(inside, { weight: 3 }),
    holding(await group.acquire({ weight: 4 })),
    holding(group.acquireSync({ weight: 5 })),
    holding(group.tryAcquire({ weight: 6 })),
    await group.run(inside, { weight: undefined }),
  ]
  assert.deepEqual([seen, inside()], [[2, 3, 4, 5, 6, 1], 0])
})

test('G12 a nested run takes no more weight, and may not be heavier', async () => {
  const gate = new Gate({ detectReentry: true })
  const group = gate.group('memory', { limit: 3, reentrant: true })
  const inside = async () => gate.snapshot().inside
  const outer = async () => {
    await assert.rejects(group.run(inside, { weight: 3 }), code('DEADLOCK'))
    return Promise.all([group.run(inside, { weight: 2 }), group.run(inside, { weight: 2 })])
  }
  assert.deepEqual(await group.run(outer, { weight: 2 }), [2, 2])
})

test('X5 a bad weight, limit or cap is refused by name, and changes nothing', async () => {
  const gate = new Gate()
  const [group, unlimited] = [gate.group('a', { limit: 2 }), gate.group('b')]
  const before = [gate.snapshot(), gate.stats(), slotsInUse()]
  const refused = (call, message, kind = 'INVALID_ARGUMENT') =>
    assert.rejects(async () => call(), { ...code(kind), message }, `${call}`)

  for (const bad of [0, -1, 1.5, NaN, -Infinity, '1', 1n]) {
    await refused(() => group.setLimit(bad), /the limit of group "a"/)
    await refused(() => gate.group('c', { maxWaiting: bad }), /maxWaiting of group "c"/)
  }
  for (const huge of [2 ** 32, 1e300]) {
    await refused(() => group.setLimit(huge), /limit/, 'LIMIT_EXCEEDED')
    await refused(() => gate.group('c', { maxWaiting: huge }), /waiting/i, 'LIMIT_EXCEEDED')
    await refused(() => unlimited.tryAcquire({ weight: huge }), /weight/)
  }
  for (const weight of [0, -1, 1.5, NaN, Infinity, 3, 2 ** 32 + 1, 1e300, '1', null]) {
    await refused(() => group.run(assert.fail, { weight }), /weight/)
    await refused(() => group.runSync(assert.fail, { weight }), /weight/)
    await refused(() => group.acquire({ weight }), /weight/)
    await refused(() => group.acquireSync({ weight }), /weight/)
    await refused(() => group.tryAcquire({ weight }), /weight/)
  }
  await refused(() => group.setLimit(), /is undefined/)
  await refused(() => group.tryAcquire(2), /options/)
  await refused(() => gate.cancelWaiters('c'), /is "c"; give a group of/)
  await refused(() => gate.cancelWaiters(null), /group to cancel/)
  await refused(() => gate.waitIdle({ timeout: -1 }), /timeout/)
  assert.deepEqual([gate.snapshot(), gate.stats()], before.slice(0, 2))
  assert.ok(slotsInUse() <= before[2])

  await refused(() => gate.cancelWaiters(new Gate().group('a')), /group to cancel/)
  await refused(() => new KeyedLock().read(1).acquire({ weight: 1 }), /no option "weight"/)
  await refused(() => new KeyedLock().read(1).tryAcquire({ weight: 1 }), /no option "weight"/)
})

test('G13 G14 Full and Cancelled are errors with codes of their own', async () => {
  const gate = new Gate()
  const group = gate.group('a', { limit: 1, maxWaiting: 1 })
  const permit = group.tryAcquire()
  const waiter = group.run(assert.fail)
  await assert.rejects(group.run(assert.fail), { name: 'GateError', ...code('FULL') })
  assert.equal(gate.cancelWaiters('a'), 1)
  await assert.rejects(
    waiter,
    (error) => error instanceof GateError && error.code === 'ERR_GATE_CANCELLED',
  )
  assert.deepEqual([group.maxWaiting, gate.group('b').maxWaiting], [1, null])
  permit.release()
})

test('G16 each async timeout is counted once, and an abort is not', async () => {
  const gate = new Gate()
  const group = gate.group('__proto__', { limit: 1 })
  const permit = group.tryAcquire()
  await assert.rejects(group.run(assert.fail, { timeout: 1 }), code('TIMEOUT'))
  await assert.rejects(group.acquire({ timeout: 0 }), code('TIMEOUT'))
  await assert.rejects(group.acquire({ signal: AbortSignal.timeout(20) }), { name: 'TimeoutError' })
  const controller = new AbortController()
  const aborted = group.acquire({ signal: controller.signal, timeout: 1e6 })
  controller.abort()
  await assert.rejects(aborted, { name: 'AbortError' })
  await assert.rejects(gate.waitIdle({ timeout: 1 }), { ...code('TIMEOUT'), message: /idle/ })
  permit.release()

  const [[name, { waited, ...counts }]] = Object.entries(gate.stats().groups)
  assert.deepEqual([name, counts], ['__proto__', { waits: 4, timeouts: 3, rejected: 0 }])
  assert.ok(waited > 0)
})

test('G14 waiting for idle from inside is a Deadlock only where it can never end', async () => {
  const strict = new Gate({ detectReentry: true })
  let detached
  await strict.group('a').run(async () => {
    await setImmediate()
    await assert.rejects(strict.waitIdle(), code('DEADLOCK'))
    detached = runDetached(() => strict.waitIdle())
  })
  await detached

  const gate = new Gate()
  await gate.group('a').run(() => void (detached = gate.waitIdle()))
  await detached
  const permit = gate.group('a').tryAcquire()
  assert.throws(() => gate.waitIdleSync(), code('DEADLOCK'))
  permit.release()
})

test('G11 G14 G16 limits, cancellation, idleness and totals reach across workers', async () => {
  const gate = Gate.shared(freshName())
  const body = async ({ Gate, name, say, heard }) => {
    const group = Gate.shared(name).group('jobs', { limit: 1 })
    const first = group.acquireSync()
    say(await group.acquire().catch((error) => error.code))
    const second = await group.acquire()
    say(group.limit)
    await heard()
    first.release()
    second.release()
  }
  const worker = spawn(body, { name: gate.name })
  await until(() => gate.snapshot().waiting === 1)
  assert.equal(gate.cancelWaiters('jobs'), 1)
  await until(() => gate.snapshot().waiting === 1)
  gate.group('jobs').setLimit(2)
  await until(() => worker.said.length === 2)
  worker.postMessage('release')
  gate.waitIdleSync()
  assert.deepEqual(await worker.exited, ['ERR_GATE_CANCELLED', 2])
  assert.equal(gate.stats().groups.jobs.waits, 2)
})

test('G14 a gate becomes idle when the worker inside is terminated', async () => {
  const gate = Gate.shared(freshName())
  const worker = spawn(({ Gate, name, heard }) => Gate.shared(name).group('a').run(heard), {
    name: gate.name,
  })
  await until(() => gate.snapshot().inside === 1)
  await Promise.all([gate.waitIdle(), worker.terminate()])
  assert.equal(gate.snapshot().inside, 0)
})

test("at zero patience, a group admits what async-mutex's weighted semaphore admits", async () => {
  const { Semaphore } = requireTool('async-mutex')
  const next = random(17)
  const upTo = (most) => 1 + Math.floor(next() * most)
  const gate = new Gate({ patience: 0 })
  const [group, semaphore] = [gate.group('a', { limit: 4 }), new Semaphore(4)]
  const [ours, theirs, tasks] = [[], [], new Map()]

  for (let id = 0; id < 2000; id++) {
    const choice = next()
    const running = ours.filter((each) => tasks.has(each))
    if (choice < 0.5) {
      const [task, weight] = [deferred(), upTo(4)]
      tasks.set(id, task)
      group.run(() => (ours.push(id), task.promise), { weight }).catch(() => {})
      semaphore.runExclusive(() => (theirs.push(id), task.promise), weight).catch(() => {})
    } else if (choice < 0.9 && running.length > 0) {
      const finished = running[upTo(running.length) - 1]
      tasks.get(finished).resolve()
      tasks.delete(finished)
    } else if (choice < 0.98) {
      const limit = 3 + upTo(6)
      semaphore.setValue(semaphore.getValue() + limit - group.limit)
      group.setLimit(limit)
    } else {
      gate.cancelWaiters()
      semaphore.cancel()
    }
    await setImmediate()
    assert.deepEqual(ours, theirs)
    assert.equal(group.limit - gate.snapshot().inside, semaphore.getValue())
  }
  assert.ok(ours.length > 500)
  for (const task of tasks.values()) task.resolve()
  await gate.waitIdle()
})

test("a group's counts follow p-limit's as its limit changes and its queue is cleared", async () => {
  const { default: pLimit } = await import(requireTool.resolve('p-limit'))
  const [gate, limit, task] = [new Gate(), pLimit(2), deferred()]
  const group = gate.group('a', { limit: 2 })
  const counts = async () => {
    await setImmediate()
    const { inside, waiting } = gate.snapshot()
    assert.deepEqual([inside, waiting], [limit.activeCount, limit.pendingCount])
    return [inside, waiting]
  }
  for (let i = 0; i < 9; i++) {
    limit(() => task.promise)
    group.run(() => task.promise).catch(() => {})
  }
  assert.deepEqual(await counts(), [2, 7])
  group.setLimit((limit.concurrency = 5))
  assert.deepEqual(await counts(), [5, 4])
  group.setLimit((limit.concurrency = 1))
  limit.clearQueue()
  gate.cancelWaiters()
  assert.deepEqual(await counts(), [5, 0])
  task.resolve()
  assert.deepEqual(await counts(), [0, 0])
})
