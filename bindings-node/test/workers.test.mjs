// Objects shared between threads that all live to the end.

import assert from 'node:assert/strict'
import { Gate, KeyedLock, Once, Property, deadlockDetection, setDeadlockDetection } from 'libgate'
import { code, freshName, spawn, test, until } from './support.mjs'

const counters = (length) => new Int32Array(new SharedArrayBuffer(4 * length))
const together = (count, body, data) =>
  Promise.all(Array.from({ length: count }, (_, id) => spawn(body, { ...data, id }).exited))

test('G1 groups of different workers never overlap, in sync or async form', async () => {
  const body = async ({ Gate, name, inside, id, say }) => {
    const mine = id % 2
    const group = Gate.shared(name).group(`group ${mine}`, { limit: 1 })
    let faults = 0
    const enter = () => (faults += Atomics.add(inside, mine, 1) + Atomics.load(inside, 1 - mine))
    const leave = () => Atomics.sub(inside, mine, 1)
    for (let i = 0; i < 1000; i++) {
      if (id < 2) group.runSync(() => (enter(), Atomics.wait(inside, 2, 0, 0.01), leave()))
      else await group.run(async () => (enter(), await new Promise(setImmediate), leave()))
    }
    say(faults)
  }
  const data = { name: freshName(), inside: counters(3) }
  assert.deepEqual(await together(4, body, data), [[0], [0], [0], [0]])
})

test('G4 a writer gets through an endless overlapping stream of readers', async () => {
  const name = freshName()
  const body = ({ Gate, name }) => {
    const nap = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2)
    const gate = Gate.shared(name)
    try {
      for (;;) gate.group('reads').runSync(nap)
    } catch (error) {
      if (error.code !== 'ERR_GATE_CLOSED') throw error
    }
  }
  const readers = together(3, body, { name })
  const gate = Gate.shared(name)
  for (let i = 0; i < 5; i++) {
    await until(() => gate.snapshot().inside === 3)
    assert.equal(await gate.group('writes').run(() => gate.snapshot().inside), 1)
  }
  gate.close()
  await readers
})

test('K1 X8 one key, churned by many workers, guards plain memory', async () => {
  const body = async ({ KeyedLock, name, total, id }) => {
    const lock = KeyedLock.shared(name).write(id % 2 ? 7 : 7n)
    for (let i = 0; i < 5000; i++) {
      if (id < 2) lock.runSync(() => total[0]++)
      else await lock.run(async () => (total[0] += await 1))
    }
  }
  const data = { name: freshName(), total: counters(1) }
  await together(4, body, data)
  assert.equal(data.total[0], 20_000)
  assert.equal(KeyedLock.shared(data.name).size, 0)
})

test('X3 timeouts that race grants from other workers lose no seat', async () => {
  const body = async ({ Gate, name, id, say }) => {
    const group = Gate.shared(name).group('a', { limit: 1 })
    const task = () => new Promise(setImmediate)
    for (let i = 0; i < 1500; i++) {
      await group.run(task, { timeout: (i + id) % 2 }).catch((error) => {
        if (error.code !== 'ERR_GATE_TIMEOUT') throw error
      })
    }
    // Checked before the exit, which would hide a lost seat by returning it.
    await group.run(() => say('in'), { timeout: 20_000 })
  }
  assert.deepEqual(await together(3, body, { name: freshName() }), [['in'], ['in'], ['in']])
})

test('O1 workers share one run of a factory, and its value outlives them', async () => {
  const body = async ({ Once, name, runs, id, say }) => {
    const once = Once.shared(name, () => {
      Atomics.add(runs, 0, 1)
      while (Atomics.load(runs, 1) < 4) Atomics.wait(runs, 2, 0, 1)
      return new Map([['model', [1n, new Date(0)]]])
    })
    Atomics.add(runs, 1, 1)
    say(id % 2 ? once.getSync() : await once.get())
  }
  const data = { name: freshName(), runs: counters(3) }
  const model = new Map([['model', [1n, new Date(0)]]])
  assert.deepEqual((await together(4, body, data)).flat(), [model, model, model, model])
  assert.equal(data.runs[0], 1)
  assert.deepEqual(Once.shared(data.name).peek(), model)
})

test('O2 a cached error reaches other workers with its type, message and code', async () => {
  const name = freshName()
  const body = ({ Once, name }) => {
    const error = Object.assign(new SyntaxError('bad model'), { code: 'E_MODEL' })
    Once.shared(name, () => Promise.reject(error), { cacheErrors: true })
      .get()
      .catch(() => {})
  }
  await spawn(body, { name }).exited
  const expected = { name: 'SyntaxError', message: 'bad model', code: 'E_MODEL' }
  await assert.rejects(Once.shared(name).get(assert.fail), expected)
})

test("O5 a reset from another thread keeps a worker's stale value out", async () => {
  const once = Once.shared(freshName())
  const body = async ({ Once, name, say, heard }) => {
    say(await Once.shared(name).get(() => (say('running'), heard())))
  }
  const worker = spawn(body, { name: once.name })
  await until(() => worker.said.length === 1)
  once.reset()
  worker.postMessage('stale')
  assert.deepEqual(await worker.exited, ['running', 'stale'])
  assert.equal(once.isSet, false)
})

test('P2 P4 racing writers lose no write, and every thread sees them in order', async () => {
  const [WRITERS, EACH] = [3, 1500]
  const count = Property.shared(freshName(), 0)
  const body = async ({ Property, name, id, each, total, say }) => {
    const count = Property.shared(name)
    const seen = []
    count.subscribe((value) => seen.push(value))
    for (let i = 0; i < each; i++) {
      if (id === 0) count.add(1)
      else if (id === 1) await count.updateAsync((value) => value + 1)
      else for (let old; (old = count.get()), !count.compareAndSet(old, old + 1););
    }
    while (seen.at(-1) !== total) await new Promise((resolve) => setTimeout(resolve, 1))
    say(seen)
  }
  const here = []
  count.subscribe((value) => here.push(value))
  const total = WRITERS * EACH
  const there = await together(WRITERS, body, { name: count.name, each: EACH, total })
  await until(() => here.length === total)
  for (const seen of [here, ...there.flat()]) {
    assert.ok(seen.length >= EACH)
    assert.ok(seen.every((value, i) => value === total - seen.length + 1 + i))
  }
  assert.equal(count.version, total)
})

test('P3 a write wakes sync and async waits in other threads', async () => {
  const status = Property.shared(freshName(), 'idle')
  const body = ({ Property, name }) => {
    const status = Property.shared(name, 'ignored')
    status.set(`was ${status.get()}`)
    status.set(status.waitChangedSync(1))
  }
  const { exited } = spawn(body, { name: status.name })
  assert.equal(await status.waitChanged(0), 1)
  assert.equal(status.swap('go'), 'was idle')
  assert.equal(await status.waitChanged(2), 3)
  assert.equal(status.get(), 2)
  await exited
})

test('a value that cannot be cloned is refused, and nothing is lost', async () => {
  const property = Property.shared(freshName(), { kept: true })
  const once = Once.shared(freshName())
  const refusal = { name: 'TypeError', ...code('INVALID_ARGUMENT'), message: /shared .* cloned/s }
  const values = [() => {}, { deep: [Symbol()] }, new WeakMap(), counters(1)]
  // Node's serializer takes these, and gives back an empty object or fails to read them.
  const wasm = new WebAssembly.Module(Uint8Array.of(0, 97, 115, 109, 1, 0, 0, 0))
  values.push(wasm, { deep: [new URL('file:///')] }, new Map([[1, new Blob([])]]))
  values.push(new Set([new Headers()]), new Error('', { cause: wasm }))
  for (const value of values) {
    assert.throws(() => property.set(value), refusal)
    assert.throws(() => property.update(() => value), refusal)
    assert.throws(() => Property.shared('never made', value), refusal)
    assert.throws(() => once.set(value), refusal)
    assert.throws(() => once.override(value), refusal)
    await assert.rejects(
      once.get(async () => value),
      refusal,
    )
  }
  assert.equal(property.compareAndSet({ kept: true }, Buffer.from('new')), true)
  assert.deepEqual([property.get(), property.version], [Buffer.from('new'), 1])
  assert.equal(await once.get(() => undefined), undefined)
  assert.equal(once.isSet, true)
  assert.equal(Property.shared('never made', 1).get(), 1)
})

test('a shared value keeps its cycles, and each of its views has a buffer of its own', () => {
  const value = {
    bytes: Buffer.from('abc'),
    floats: Float64Array.of(1),
    [Symbol.toStringTag]: 'URL',
  }
  Object.assign(value, { self: value, view: new DataView(new ArrayBuffer(9), 2, 5) })
  const copy = Property.shared(freshName(), value).get()
  assert.equal(copy.self, copy)
  for (const name of ['bytes', 'floats', 'view']) {
    assert.deepEqual(copy[name], value[name])
    assert.equal(copy[name].buffer.byteLength, value[name].byteLength)
  }
})

test('O2 a cached error that cannot be cloned keeps its name, message and code', async () => {
  const cause = () => {}
  const own = Object.assign(new Error('too slow', { cause }), { name: 'TimeoutError', code: 23 })
  for (const error of [new DOMException('too slow', 'TimeoutError'), own]) {
    const once = Once.shared(freshName(), () => Promise.reject(error), { cacheErrors: true })
    await assert.rejects(once.get(), (thrown) => thrown === error)
    await assert.rejects(once.get(), { name: 'TimeoutError', message: 'too slow', code: 23 })
  }
})

test("P3 a sync wait for a change behind its own thread's async update is a deadlock", async () => {
  const property = Property.shared(freshName(), 0)
  const wait = () => property.waitChangedSync(0)
  await assert.rejects(property.updateAsync(wait), code('DEADLOCK'))

  // The worker's update changes nothing, and leaves the next to a thread that has yet to hear of it.
  const step = counters(1)
  const body = ({ Property, name, step, say }) => {
    const abandon = () => {
      say()
      Atomics.wait(step, 0, 0)
      throw new Error()
    }
    try {
      Property.shared(name).update(abandon)
    } catch {
      Property.shared(name).waitChangedSync(0)
      Property.shared(name).add(1)
    }
  }
  const worker = spawn(body, { name: property.name, step })
  await until(() => worker.said.length === 1)
  await assert.rejects(property.updateAsync(assert.fail, { timeout: 0 }), code('TIMEOUT'))
  const queued = property.updateAsync(() => 1)
  Atomics.store(step, 0, 1)
  Atomics.notify(step, 0)
  assert.throws(wait, code('DEADLOCK'))
  await queued
  assert.equal(property.waitChangedSync(1), 2)
  await worker.exited
})

test('options that conflict with a shared object are refused, in any thread', async () => {
  const name = freshName()
  const body = ({ Gate, KeyedLock, Once, name }) => {
    Gate.shared(name, { patience: 0.25, detectReentry: true }).group('a', { limit: 2 })
    KeyedLock.shared(name, { patience: Infinity })
    Once.shared(name, { cacheErrors: true })
  }
  await spawn(body, { name }).exited
  const conflict = { ...code('INVALID_ARGUMENT'), message: /already exists with/ }
  assert.throws(() => Gate.shared(name, { patience: 1 }), conflict)
  assert.throws(() => Gate.shared(name, { detectReentry: false }), conflict)
  assert.throws(() => Gate.shared(name).group('a', { limit: 3 }), conflict)
  assert.throws(() => KeyedLock.shared(name, { patience: 1 }), conflict)
  assert.throws(() => Once.shared(name, { cacheErrors: false }), conflict)
  assert.equal(Gate.shared(name, { patience: 0.25 }), Gate.shared(name))
  assert.equal(Gate.shared(name).patience, 0.25)
  assert.equal(Gate.shared(name).group('a').limit, 2)
})

/** Two workers each take one of a gate and a key, and then block for the other. */
function crossLocks() {
  const body = ({ Gate, KeyedLock, name, arrived, id, say }) => {
    const locks = [Gate.shared(name).group('orders', { limit: 1 }), KeyedLock.shared(name).write(7)]
    try {
      locks[id].runSync(() => {
        Atomics.add(arrived, 0, 1)
        while (Atomics.load(arrived, 0) < 2) Atomics.wait(arrived, 1, 0, 1)
        locks[1 - id].runSync(() => say('entered'))
      })
    } catch (error) {
      say(`${error.code} ${error.message}`)
    }
  }
  const data = { name: freshName(), arrived: counters(2) }
  return { gate: Gate.shared(data.name), said: together(2, body, data) }
}

test('of two workers that wait on each other, exactly one gets a deadlock', async (t) => {
  assert.equal(deadlockDetection(), 1000)
  t.after(() => setDeadlockDetection(1000))
  setDeadlockDetection(20)
  assert.equal(deadlockDetection(), 20)
  const [failed, other] = (await crossLocks().said).flat().sort()
  assert.match(failed, /^ERR_GATE_DEADLOCK .*group "orders" of gate "shared/)
  assert.match(failed, /write lock on key 7 of KeyedLock "shared/)
  assert.equal(other, 'entered')
})

test('deadlock detection can be turned off', async (t) => {
  t.after(() => setDeadlockDetection(1000))
  setDeadlockDetection(null)
  assert.equal(deadlockDetection(), null)
  const { gate, said } = crossLocks()
  await until(() => gate.snapshot().groups[0]?.longestWait > 1200)
  gate.close()
  const [failed, other] = (await said).flat().sort()
  assert.match(failed, /^ERR_GATE_CLOSED/)
  assert.equal(other, 'entered')
})

test('a name that one thread forgets is new in all, and the old object still works', async () => {
  const name = freshName()
  const open = () => [Gate, KeyedLock, Once, Property].map((tool) => tool.shared(name))
  const [gate, locks, once, property] = open()
  const held = locks.write(1).tryAcquire()
  gate.close()
  once.set('old')
  property.set('old')
  const body = ({ Gate, KeyedLock, Once, Property, name, say }) => {
    for (const tool of [Gate, KeyedLock, Once, Property]) {
      say(`${tool.forgetShared(name)} ${tool.forgetShared(name)}`)
    }
  }
  assert.deepEqual(await spawn(body, { name }).exited, Array(4).fill('true false'))
  const stateOf = ([gate, locks, once, property]) => [
    gate.closed,
    locks.size,
    once.peek(),
    property.get(),
  ]
  assert.deepEqual(stateOf(open()), [false, 0, undefined, undefined])
  assert.deepEqual(stateOf([gate, locks, once, property]), [true, 1, 'old', 'old'])
  assert.throws(() => Gate.forgetShared(), code('INVALID_ARGUMENT'))
  held.release()
})

test('a change or a value that came while the loop was busy is not lost to a timeout', async () => {
  const [name, step] = [freshName(), counters(1)]
  const [once, property] = [Once.shared(name), Property.shared(name, 0)]
  const body = ({ Gate, Once, Property, name, step, say }) => {
    Once.shared(name).getSync(() => (say('making'), Atomics.wait(step, 0, 0), 'made'))
    Property.shared(name).set(1)
    // Once the timeouts are over, any request looks for those that are overdue.
    Atomics.wait(step, 0, 1, 20)
    new Gate().group('a').tryAcquire().release()
    Atomics.store(step, 0, 2)
    Atomics.notify(step, 0)
  }
  const worker = spawn(body, { name, step })
  await until(() => worker.said.length === 1)
  const waits = [once.get({ timeout: 10 }), property.waitChanged(0, { timeout: 10 })]
  Atomics.store(step, 0, 1)
  Atomics.notify(step, 0)
  while (Atomics.load(step, 0) === 1) Atomics.wait(step, 0, 1)
  const outcomes = await Promise.all(waits.map((wait) => wait.catch((error) => error.code)))
  assert.deepEqual(outcomes, ['made', 1])
  await worker.exited
})
