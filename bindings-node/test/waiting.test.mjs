// Timeouts, abort signals, async context and re-entry, on one thread.

import assert from 'node:assert/strict'
import { AsyncLocalStorage } from 'node:async_hooks'
import { getEventListeners } from 'node:events'
import { setImmediate } from 'node:timers/promises'
import { Gate, Handle, KeyedLock, Once, OnceMap, Property } from 'libgate'
import { code, deferred, random, slotsInUse, test } from './support.mjs'

function busyGate(options) {
  const gate = new Gate({ name: 'db', ...options })
  const group = gate.group('jobs', { limit: 1 })
  return { gate, group, holder: group.tryAcquire() }
}

/** Each kind of async wait, on an object that is busy until `finish`. */
const busy = {
  run() {
    const { group, holder } = busyGate()
    return { wait: (options) => group.run(() => {}, options), finish: () => holder.release() }
  },
  acquire() {
    const { group, holder } = busyGate()
    const wait = async (options) => (await group.acquire(options)).release()
    return { wait, finish: () => holder.release() }
  },
  'KeyedLock.read'() {
    const locks = new KeyedLock({ name: 'db' })
    const holder = locks.write(1).tryAcquire()
    return { wait: (options) => locks.read(1, () => {}, options), finish: () => holder.release() }
  },
  'Once.get'() {
    const { promise, resolve } = deferred()
    const once = new Once(() => promise, { name: 'db' })
    once.get()
    return { wait: (options) => once.get(options), finish: resolve }
  },
  'OnceMap.get'() {
    const { promise, resolve } = deferred()
    const map = new OnceMap(() => promise, { name: 'db' })
    map.get(1)
    return { wait: (options) => map.get(1, options), finish: resolve }
  },
  waitChanged() {
    const property = new Property(0, { name: 'db' })
    return { wait: (options) => property.waitChanged(0, options), finish: () => property.set(1) }
  },
  updateAsync() {
    const { promise, resolve } = deferred()
    const property = new Property(0, { name: 'db' })
    property.updateAsync(() => promise)
    return { wait: (options) => property.updateAsync(() => 1, options), finish: resolve }
  },
}

for (const [name, makeBusy] of Object.entries(busy)) {
  test(`X2 ${name} heeds its timeout and its signal, and leaves no trace`, async () => {
    const { wait, finish } = makeBusy()
    const before = slotsInUse()
    for (const timeout of [0, 0.5, 5]) {
      await assert.rejects(wait({ timeout }), { ...code('TIMEOUT'), message: /"db"/ })
    }
    const controller = new AbortController()
    const { signal } = controller
    const aborted = wait({ signal, timeout: 1e6 })
    controller.abort('because')
    await assert.rejects(aborted, (reason) => reason === 'because')
    assert.ok(slotsInUse() <= before)

    const patient = [2 ** 31, 1e300, Infinity].map((timeout) => wait({ timeout }))
    await assert.rejects(wait({ timeout: 5 }), code('TIMEOUT'))
    finish()
    await Promise.all(patient)
    await assert.rejects(wait({ signal }), (reason) => reason === 'because')
    for (const timeout of [-1, NaN, '5', null]) {
      await assert.rejects(wait({ timeout }), code('INVALID_ARGUMENT'))
    }
  })
}

test('X3 an abort in the same tick as the grant passes the seat on', async () => {
  const { group, holder } = busyGate()
  const controller = new AbortController()
  const first = group.run(assert.fail, { signal: controller.signal })
  const second = group.run(() => 'second')
  holder.release()
  controller.abort()
  await assert.rejects(first, { name: 'AbortError' })
  assert.equal(await second, 'second')
})

test('X3 racing abort against grant gives a permit or an error, 100,000 times', async () => {
  const { gate, group, holder } = busyGate()
  holder.release()
  const next = random(1)
  const outcomes = { granted: 0, aborted: 0 }
  for (let round = 0; round < 100_000; round++) {
    const holder = group.tryAcquire()
    const controller = new AbortController()
    const outcome = group.run(() => 'granted', { signal: controller.signal }).catch((why) => why)
    const moves = [() => holder.release(), () => controller.abort('aborted')]
    if (next() < 0.3) moves.reverse()
    moves[0]()
    for (let ticks = Math.floor(next() * 3); ticks > 0; ticks--) await null
    moves[1]()
    outcomes[await outcome]++
  }
  assert.equal(outcomes.granted + outcomes.aborted, 100_000)
  assert.ok(outcomes.granted > 0 && outcomes.aborted > 0)
  assert.deepEqual([gate.snapshot().inside, gate.snapshot().waiting], [0, 0])
})

test('K2 100,000 keys, with timeouts and aborts, leave the table empty', async () => {
  const locks = new KeyedLock()
  for (let key = 0; key < 100_000; key++) {
    await locks.write(key % 2 ? key : `key ${key}`, async () => {
      if (key % 200 !== 1) return
      const controller = new AbortController()
      const aborted = locks.read(key, assert.fail, { signal: controller.signal })
      controller.abort()
      await assert.rejects(aborted, { name: 'AbortError' })
      await assert.rejects(locks.read(key, assert.fail, { timeout: 0 }), code('TIMEOUT'))
    })
  }
  assert.equal(locks.size, 0)
})

test('many waits share one listener on a signal, which goes with the last', async () => {
  const { group, holder } = busyGate()
  const { signal } = new AbortController()
  const handler = (signal.onabort = () => {})
  const runs = Array.from({ length: 50 }, () => group.run(() => {}, { signal }))
  assert.equal(getEventListeners(signal, 'abort').length, 2)
  holder.release()
  await Promise.all(runs)
  assert.equal(getEventListeners(signal, 'abort').length, 1)
  assert.equal(signal.onabort, handler)
})

test('an abort ends all of its waits, though cancelling one admits the next', async () => {
  const { gate, group, holder } = busyGate({ patience: 0 })
  holder.release()
  const reading = gate.group('reads').tryAcquire()
  const controller = new AbortController()
  const { signal } = controller
  signal.addEventListener('abort', (event) => event.stopImmediatePropagation())
  const runs = [group, gate.group('reads')].map((each) => each.run(assert.fail, { signal }))
  controller.abort('stop')
  for (const { reason } of await Promise.allSettled(runs)) assert.equal(reason, 'stop')
  reading.release()
  assert.equal(gate.snapshot().inside, 0)
})

test('a queue drains in order without a turn of the event loop', async () => {
  const { group, holder } = busyGate()
  const order = []
  const runs = Array.from({ length: 20_000 }, (_, i) => group.run(() => order.push(i)))
  holder.release()
  const turn = setImmediate('a turn passed')
  assert.equal(await Promise.race([runs.at(-1), turn]), 20_000)
  assert.ok(order.every((value, i) => value === i))
})

test("a task that waited runs in its caller's async context", async () => {
  const { group, holder } = busyGate()
  const storage = new AsyncLocalStorage()
  const runs = ['a', 'b'].map((id) => storage.run(id, () => group.run(() => storage.getStore())))
  storage.run('releaser', () => holder.release())
  assert.deepEqual(await Promise.all(runs), ['a', 'b'])
})

test('G7 a task that throws or rejects frees its seat', async () => {
  const group = new Gate().group('a', { limit: 1 })
  const tasks = [() => assert.fail('no'), () => Promise.reject(new Error('no'))]
  for (const task of tasks) await assert.rejects(group.run(task), /no/)
  await assert.rejects(group.runSync(tasks[1]), /no/)
  group.tryAcquire().release()
})

test('runSync holds its seat until a promise that it is given settles', async () => {
  const { gate, group, holder } = busyGate()
  holder.release()
  const { promise, resolve } = deferred()
  const result = group.runSync(() => promise)
  assert.equal(gate.snapshot().inside, 1)
  resolve(7)
  assert.equal(await result, 7)
  assert.equal(gate.snapshot().inside, 0)
})

test('G7 by default a run inside a run is another request', async () => {
  const group = new Gate().group('a', { limit: 2 })
  assert.equal(await group.run(() => group.run(() => 'inner')), 'inner')
})

test('G7 with detectReentry a nested run is a deadlock, across awaits and forms', async () => {
  const gate = new Gate({ detectReentry: true })
  const [a, b] = [gate.group('a'), gate.group('b')]
  const other = new Gate({ detectReentry: true }).group('a')
  await a.run(() =>
    other.run(async () => {
      await setImmediate()
      await assert.rejects(a.run(assert.fail), code('DEADLOCK'))
      await assert.rejects(b.run(assert.fail), code('DEADLOCK'))
      assert.throws(() => a.runSync(assert.fail), code('DEADLOCK'))
    }),
  )
  await assert.rejects(
    a.runSync(() => a.run(assert.fail)),
    code('DEADLOCK'),
  )
  assert.equal(gate.snapshot().inside, 0)
})

test('G7 with detectReentry, neighbours and work that outlives its run are not inside', async () => {
  const group = new Gate({ detectReentry: true }).group('a', { limit: 1 })
  const { promise, resolve } = deferred()
  let later
  await group.run(() => void (later = promise.then(() => group.run(() => 'later'))))
  // This one has the slot that the first had.
  const neighbour = group.run(async () => (resolve(), setImmediate('neighbour')))
  assert.deepEqual(await Promise.all([later, neighbour, group.run(() => 3)]), [
    'later',
    'neighbour',
    3,
  ])
})

test('G7 with detectReentry a reentrant group nests on one seat while another waits', async () => {
  const gate = new Gate({ detectReentry: true, patience: 0 })
  const group = gate.group('a', { limit: 1, reentrant: true })
  const outer = group.run(async () => {
    await setImmediate()
    return group.run(() => group.runSync(() => gate.snapshot()))
  })
  const [{ inside, waiting }] = await Promise.all([outer, gate.group('b').run(() => {})])
  assert.deepEqual({ inside, waiting }, { inside: 1, waiting: 1 })
})

test('K1 with detectReentry a task cannot lock its own key again', async () => {
  const locks = new KeyedLock({ detectReentry: true })
  await locks.read('a', async () => {
    await locks.write('b', () => assert.rejects(locks.write('a', assert.fail), code('DEADLOCK')))
  })
  assert.equal(locks.size, 0)
})

test('O3 an async factory that awaits its own value gets a deadlock, however it asks', async () => {
  const inner = new OnceMap(async () => (await setImmediate(), outer.get()))
  const outer = new Once(async () => (await setImmediate(), inner.get('key')))
  await assert.rejects(outer.get(), { ...code('DEADLOCK'), message: /needs its own value/ })
  assert.equal(inner.size, 0)
})

test('O3 a subscriber or finalizer that a factory sets off may wait for its value', async () => {
  const [status, handle, asked] = [new Property('idle'), new Handle(1), []]
  const model = new Once(async () => (status.set('loading'), handle.close(), setImmediate('model')))
  status.subscribe(() => asked.push(model.get()))
  handle.onFinalize(() => asked.push(model.get()))
  assert.deepEqual(await Promise.all([model.get(), ...asked]), ['model', 'model', 'model'])
})

test('G7 with detectReentry a subscriber nests on the seat of its writer', async () => {
  const group = new Gate({ detectReentry: true }).group('a', { limit: 1, reentrant: true })
  const [property, seen] = [new Property(0), []]
  property.subscribe((value) => group.runSync(() => seen.push(value)))
  await new Once(() => group.run(() => property.set(1))).get()
  assert.deepEqual(seen, [1])
})

test('O3 a factory finds its own key at the far end of a long chain', async () => {
  const map = new OnceMap(async (key) => map.get(((await key) + 1) % 500))
  await assert.rejects(map.get(0), code('DEADLOCK'))
  assert.equal(map.size, 0)
})

test('G7 runaway recursion through a scope gives everything back', async () => {
  const gate = new Gate()
  const group = gate.group('a', { reentrant: true })
  const [handle, once] = [new Handle(1), new Once()]
  const map = new OnceMap((key) => map.getSync(key + 1))
  const before = slotsInUse()
  const runaways = [
    (again) => group.runSync(again),
    (again) => group.run(again),
    (again) => handle.lease(again),
    (again) => once.override(1, again),
    () => map.getSync(0),
  ]
  for (const runaway of runaways) {
    const again = () => runaway(again)
    await assert.rejects(async () => again(), { name: 'RangeError', message: /stack/ })
    assert.deepEqual([gate.snapshot().inside, map.size, once.isSet], [0, 0, false], `${runaway}`)
    assert.ok(slotsInUse() <= before, `${runaway}`)
  }
})

test('O4 getSync gives a promise that was set during its run as it is', () => {
  const promise = Promise.resolve()
  const once = new Once(() => once.set(promise))
  assert.equal(once.getSync(), promise)
})

test('K1 the short form of run rejects a bad key, as it does any other argument', async () => {
  await assert.rejects(new KeyedLock().read({}, assert.fail), code('INVALID_ARGUMENT'))
})

test('O1 getSync refuses an async factory, whose run still finishes alone', async () => {
  let runs = 0
  const once = new Once(async () => (await setImmediate(), ++runs))
  assert.throws(() => once.getSync(), { name: 'TypeError', message: /use get/ })
  assert.equal(await once.get(), 1)
})

test('P2 async updates take turns, and one cannot write to its own property', async () => {
  const property = new Property(0)
  const increment = () => property.updateAsync(async (value) => (await setImmediate(), value + 1))
  assert.deepEqual(await Promise.all([increment(), increment(), increment()]), [1, 2, 3])
  await assert.rejects(property.updateAsync(increment), code('DEADLOCK'))
  assert.throws(() => property.update(async () => 9), /use updateAsync/)
  assert.deepEqual([property.get(), property.version], [3, 3])
})

test('a blocking call that only its own thread could unblock gets a deadlock', async () => {
  const { gate, group, holder } = busyGate()
  assert.throws(() => group.runSync(assert.fail), code('DEADLOCK'))
  assert.throws(() => gate.group('other').acquireSync(), code('DEADLOCK'))
  // Now the seat has been granted to a request that the event loop has yet to see.
  const queued = group.run(() => {}, { signal: new AbortController().signal })
  holder.release()
  assert.throws(() => group.acquireSync(), code('DEADLOCK'))
  await queued

  const { promise, resolve } = deferred()
  const [once, property, locks] = [new Once(() => promise), new Property(0), new KeyedLock()]
  const pending = [once.get(), property.updateAsync(() => promise), locks.read(1, () => promise)]
  assert.throws(() => once.getSync(), code('DEADLOCK'))
  assert.throws(() => property.set(1), code('DEADLOCK'))
  assert.throws(() => property.waitChangedSync(0), code('DEADLOCK'))
  assert.throws(() => locks.write(1).runSync(assert.fail), code('DEADLOCK'))
  resolve(5)
  assert.deepEqual(await Promise.all(pending), [5, 5, 5])
})
