// What the garbage collector may take, and what it must not.

import assert from 'node:assert/strict'
import { setImmediate } from 'node:timers/promises'
import { Gate, Handle, KeyedLock, Once, OnceMap, Property, Registry } from 'libgate'
import { code, collectUntil, slotsInUse, test } from './support.mjs'

const warnings = []
process.removeAllListeners('warning').on('warning', (warning) => warnings.push(warning))

/** Calls `make` with a new object, and gives a function that says whether that has been collected. */
function track(make) {
  let isCollected = false
  const object = {}
  trackers.register(object, () => (isCollected = true))
  make(object)
  return () => isCollected
}
const trackers = new FinalizationRegistry((report) => report())

/** Has the collector run to the end at least once. */
const collect = () => collectUntil(track(() => {}))

test('G8 a permit that is dropped unreleased is returned, with a warning', async () => {
  const group = new Gate({ name: 'db' }).group('reads', { limit: 1 })
  group.tryAcquire().release()
  group.tryAcquire()
  const next = group.run(() => 'entered')
  await collectUntil(() => warnings.length > 0)
  assert.equal(await next, 'entered')
  await collect()
  const [warning, ...others] = warnings.splice(0)
  assert.equal(warning.code, 'GATE_PERMIT_LEAKED')
  assert.match(warning.message, /group "reads" of gate "db"/)
  assert.deepEqual(others, [])
})

test('cycles through any tool are collected, with their native objects', async () => {
  await collect()
  const before = slotsInUse()
  const collected = [
    (self) => (self.once = new Once(() => self)).getSync(),
    (self) => (self.once = new Once()).override(self),
    (self) => (self.map = new OnceMap(() => self)).getSync(self),
    (self) => (self.property = new Property(self)).subscribe(() => self),
    (self) => (self.registry = new Registry()).add(globalThis, () => self),
    (self) => (self.group = new Gate().group('a')).runSync(() => self),
    (self) => (self.locks = new KeyedLock()).read(1).runSync(() => self),
    (self) => (self.handle = new Handle(self)).close(),
  ].map(track)
  await collectUntil(() => collected.every((isCollected) => isCollected()))
  await collectUntil(() => slotsInUse() <= before)
})

test('a tool lets go of what it no longer holds, and keeps the rest', async () => {
  const [once, cached] = [new Once(), new Once({ cacheErrors: true })]
  const [map, property] = [new OnceMap(), new Property(0)]
  const raise = (error) => () => {
    throw error
  }
  const collected = [
    (value) => (once.set(value), once.reset()),
    (value) => once.getSync(() => (once.reset(), value)),
    (error) => assert.throws(() => once.getSync(raise(error))),
    (error) => (assert.throws(() => cached.getSync(raise(error))), cached.reset()),
    (value) => (once.set({ kept: 1 }), once.set(value)),
    (value) => once.override(value).restore(),
    (key) => (map.set(key, key), map.clear()),
    (key) => (map.set('kept', { kept: 2 }), map.set(key, 1), map.reset(key)),
    (key) => assert.throws(() => map.getSync(key, raise(1))),
    (key) => map.peek(key),
    (value) => (property.set(value), property.set({ kept: 3 })),
    (value) => property.subscribe(() => value).cancel(),
  ].map(track)
  await collectUntil(() => collected.every((isCollected) => isCollected()))
  assert.deepEqual([once.peek().kept, map.peek('kept').kept, property.get().kept], [1, 2, 3])
})

test('a loop that never yields piles up no native objects', () => {
  const use = () => {
    Gate.shared('loop', { patience: 1 }).group('a', { limit: 1 }).acquireSync().release()
    KeyedLock.shared('loop').read(1).runSync(Date)
    Once.shared('loop', Date).getSync()
    Once.shared('loop').reset()
    Property.shared('loop', 0).subscribe(Date).cancel()
    Property.shared('loop').compareAndSet(-1, 0)
  }
  use()
  const before = slotsInUse()
  for (let i = 0; i < 10; i++) use()
  assert.equal(slotsInUse(), before)
})

test('a subscription and an override last without being kept', async () => {
  const [property, once, seen] = [new Property(0), new Once(), []]
  property.subscribe((value) => seen.push(value))
  once.override('fake')
  Once.shared('overridden').override('fake')
  await collect()
  property.set(1)
  assert.deepEqual([seen, once.peek(), Once.shared('overridden').peek()], [[1], 'fake', 'fake'])
})

test('H2 a lease holds finalization off through a close and a collection', async () => {
  const log = []
  const lease = (() => {
    const handle = new Handle('file')
    handle.onFinalize((value) => log.push(value))
    const lease = handle.lease()
    handle.close()
    return lease
  })()
  await collect()
  assert.deepEqual([log, lease.value], [[], 'file'])
  lease.release()
  lease[Symbol.dispose]()
  await collect()
  assert.deepEqual(log, ['file'])
  assert.throws(() => lease.value, code('CLOSED'))
})

test('H2 a lease with an async body lasts until that settles', async () => {
  const [handle, log] = [new Handle('file'), []]
  handle.onFinalize(() => log.push('finalized'))
  const used = handle.lease(async (value) => (await setImmediate(), log.push(value)))
  handle.close()
  await used
  assert.deepEqual(log, ['file', 'finalized'])
})

test('H4 a lost lease and a failed finalizer are warned of, and the rest run', async () => {
  const log = []
  track(() => {
    const handle = new Handle('file')
    handle.onFinalize((value) => log.push(value))
    handle.onFinalize(() => assert.fail('could not flush'))
    handle.lease()
  })
  await collectUntil(() => warnings.length === 2)
  const [lost, failed] = warnings.splice(0)
  assert.deepEqual([lost.code, failed.code], ['GATE_LEASE_LEAKED', 'GATE_FINALIZER_FAILED'])
  assert.match(failed.message, /could not flush/)
  assert.deepEqual(log, ['file'])
})

test('H5 a pinned callback survives a collection, and is freed once it has run', async () => {
  let token
  const isCollected = track((sound) => (token = new Handle(() => (sound.played = true)).pin()))
  await collect()
  assert.equal(isCollected(), false)
  assert.ok(Number.isSafeInteger(token))
  assert.ok(Handle.unpin(token).lease((play) => play()))
  await collectUntil(isCollected)
})

test('H3 a long chain of handles is finalized without overflowing the stack', () => {
  let finalized = 0
  let head = new Handle(null)
  for (let i = 0; i < 20_000; i++) {
    head = new Handle(head)
    head.onFinalize((next) => (finalized++, next.close()))
  }
  head.close()
  assert.equal(finalized, 20_000)
})

test('R1 R2 any object is a member by identity, and leaves when it is collected', async () => {
  const [registry, gone] = [new Registry(), []]
  const kept = [Object.freeze({}), Object.freeze({}), () => {}]
  let id
  track((member) => {
    id = registry.add(member, { onFinalize: (given) => gone.push(given) })
    assert.equal(registry.add(member, assert.fail), id)
  })
  const isRemovedOneCollected = track((member) => {
    registry.add(member, () => gone.push('removed'))
    assert.ok(registry.has(member) && registry.remove(member) && !registry.has(member))
  })
  for (const member of kept) registry.add(member)
  await collectUntil(() => gone.length > 0 && isRemovedOneCollected())
  await collect()
  assert.deepEqual(gone, [id])
  assert.equal(registry.size, 3)
  assert.ok([...registry].every((member, i) => member === kept[i]))
})

test('R3 a member that was collected is not visited, even before it is known to have left', async () => {
  const registry = new Registry()
  track((member) => registry.add(member))
  await setImmediate()
  globalThis.gc()
  registry.broadcast(assert.fail)
  await collectUntil(() => registry.size === 0)
})

test("R2 a collected registry's late callback never reaches a newer registry", async () => {
  const [handle, member] = [new Handle('file'), {}]
  const lease = handle.lease()
  await collect()
  const before = slotsInUse()
  track(() => new Registry().add(handle, () => {}))
  handle.close()
  await collectUntil(() => slotsInUse() <= before)
  // One of these has the slot that the collected one had, and all have its membership id.
  const newer = Array.from({ length: 100 }, () => new Registry())
  for (const registry of newer) registry.add(member, assert.fail)
  lease.release()
  for (const registry of newer) assert.deepEqual([...registry], [member])
})

test('a handle is freed when it is finalized, and still answers as a closed one', () => {
  const [before, registry, handles] = [
    slotsInUse() + 1,
    new Registry(),
    [new Handle(1), new Handle(2)],
  ]
  handles[0].close()
  handles[1].lease(() => handles[1].close())
  assert.equal(slotsInUse(), before)
  const newer = new Handle('has one of their slots')
  registry.add(newer)
  for (const handle of handles) {
    const uses = [() => handle.lease(), () => handle.pin(), () => handle.onFinalize(Date)]
    for (const use of [...uses, () => registry.add(handle)]) {
      assert.throws(use, {
        ...code('CLOSED'),
        message: new RegExp(`handle ${handle.id} is closed`),
      })
    }
    handle.close()
    assert.deepEqual(
      [handle.closed, registry.has(handle), registry.remove(handle)],
      [true, false, false],
    )
  }
  assert.deepEqual([...registry], [newer])
})
