// Callbacks that give a promise, another thenable or a generator.

import assert from 'node:assert/strict'
import { once as event } from 'node:events'
import { setImmediate } from 'node:timers/promises'
import { Gate, Handle, KeyedLock, Once, OnceMap, Property, Registry } from 'libgate'
import { code, collectUntil, deferred, inProcess, test, until } from './support.mjs'

/** A callback that logs its start, takes `turns` turns of the event loop, and logs its end. */
function slow(log, name, turns = 1) {
  return async () => {
    log.push(`${name} began`)
    for (let turn = 0; turn < turns; turn++) await setImmediate()
    log.push(`${name} ended`)
  }
}
const inTurn = (...names) => names.flatMap((name) => [`${name} began`, `${name} ended`])

/** A handle with a slow finalizer, an older and quicker one, and a registry's callback. */
function slowToFinalize(log) {
  const [handle, registry] = [new Handle('file'), new Registry()]
  const older = slow(log, 'older')
  handle.onFinalize(() => ({ then: (resolve) => older().then(resolve) }))
  handle.onFinalize(slow(log, 'newer', 3))
  registry.add(handle, slow(log, 'member'))
  return { handle, registry }
}

const awaitedEndings = {
  closeAsync: (handle) => handle.closeAsync(),
  'await using': (handle) => handle[Symbol.asyncDispose](),
  'a closeAsync that follows a close': (handle) => (handle.close(), handle.closeAsync()),
  'an async lease': (handle) => handle.lease(() => handle.closeAsync()),
  'a lease under await using'(handle) {
    const lease = handle.lease()
    handle.close()
    return lease[Symbol.asyncDispose]()
  },
  broadcastAsync: (_, registry) => registry.broadcastAsync((member) => member.close()),
}

for (const [ending, end] of Object.entries(awaitedEndings)) {
  test(`X10 ${ending} awaits async finalizers, newest first`, async () => {
    const log = []
    const { handle, registry } = slowToFinalize(log)
    await end(handle, registry)
    assert.deepEqual(log, inTurn('newer', 'older', 'member'))
    assert.equal(registry.size, 0)
  })
}

test('X10 async finalizers keep their order after a close, and after a collection', async () => {
  const [closed, collected] = [[], []]
  const kept = [slowToFinalize(closed), slowToFinalize(collected).registry]
  assert.equal(kept[0].handle.close(), undefined)
  await collectUntil(() => closed.length === 6 && collected.length === 6)
  for (const log of [closed, collected]) assert.deepEqual(log, inTurn('newer', 'older', 'member'))
  assert.equal(kept[1].size, 0)
})

test("X10 an async finalizer's error goes to its caller, or else is a warning", async () => {
  const log = []
  const failing = () => {
    const handle = new Handle(1)
    handle.onFinalize(() => log.push('ran'))
    handle.onFinalize(async () => assert.fail('could not flush'))
    return handle
  }
  await assert.rejects(failing().closeAsync(), { name: 'AggregateError', message: /not flush/ })
  const warned = event(process.removeAllListeners('warning'), 'warning')
  failing().close()
  assert.equal((await warned)[0].code, 'GATE_FINALIZER_FAILED')
  assert.deepEqual(log, ['ran', 'ran'])
})

test('X10 finalizers may await the closing of each other, in a long ring', async () => {
  const ring = Array.from({ length: 2000 }, (_, index) => new Handle(index))
  let finalized = 0
  for (const handle of ring) {
    handle.onFinalize(async (index) => {
      await ring[(index + 1) % ring.length].closeAsync()
      finalized++
    })
  }
  await ring[0].closeAsync()
  assert.equal(finalized, ring.length)
})

for (const method of ['broadcastAsync', 'broadcast']) {
  test(`X10 ${method} awaits each async visit under its lease`, async () => {
    const [registry, log] = [new Registry(), []]
    const members = [new Handle(3), { turns: 2 }, new Handle(1)]
    for (const member of members) registry.add(member)
    members[0].onFinalize(() => log.push('finalized'))
    const done = registry[method](async (member) => {
      const index = members.indexOf(member)
      await slow(log, index, 3 - index)()
      if (index < 2) throw index
    })
    members[0].close()
    await assert.rejects(done, { name: 'AggregateError', errors: [0, 1] })
    assert.deepEqual(log, [...inTurn(0), 'finalized', ...inTurn(1, 2)])
  })
}

test('X10 an async subscriber ends on the newest value, and holds no other up', async () => {
  const [property, log, quick] = [new Property(0), [], []]
  property.subscribe((value) => slow(log, value, 4 - value)())
  property.subscribe((value) => quick.push(value))
  for (const value of [1, 2, 3]) property.set(value)
  assert.deepEqual(quick, [1, 2, 3])
  await until(() => log.length === 6)
  assert.deepEqual(log, inTurn(1, 2, 3))
})

test('X10 an async subscriber that is cancelled finishes its call, and gets no other', async () => {
  const [property, seen, { promise, resolve }] = [new Property(0), [], deferred()]
  const subscription = property.subscribe((value) => (seen.push(value), promise))
  property.set(1)
  property.set(2)
  subscription.cancel()
  resolve()
  await setImmediate()
  assert.deepEqual(seen, [1])
})

test("X10 an async subscriber's error is an uncaught exception, and it goes on", async () => {
  const { stdout } = await inProcess(({ Property }) => {
    process.on('uncaughtException', (error) => console.log(error.errors[0]))
    process.on('unhandledRejection', () => {})
    const property = new Property(0)
    property.subscribe((value) => Promise.reject(`failed on ${value}`))
    property.set(1)
    property.set(2)
  })
  assert.equal(stdout, 'failed on 1\nfailed on 2\n')
})

test('X10 update refuses an async function before it starts', () => {
  let hasStarted = false
  assert.throws(() => new Property(0).update(async () => (hasStarted = true)), /use updateAsync/)
  assert.equal(hasStarted, false)
})

const generators = {
  'a generator function': function* () {},
  'an async generator function': async function* () {},
  'a function that gives a generator': () => generators['a generator function'](),
}

for (const [kind, callback] of Object.entries(generators)) {
  test(`X10 ${kind} is refused where its body would escape the callback`, async () => {
    const [gate, locks, property] = [new Gate(), new KeyedLock(), new Property(0)]
    const [once, map, registry] = [new Once(), new OnceMap(), new Registry()]
    const [group, handle] = [gate.group('a'), new Handle(1)]
    registry.add(handle)
    const finalizing = (register) => () => {
      const handle = new Handle(1)
      register(handle)
      handle.close()
    }
    const calls = [
      () => group.run(callback),
      () => group.runSync(callback),
      () => locks.write(1, callback),
      () => once.override(1, callback),
      () => map.override(1, 1, callback),
      () => handle.lease(callback),
      () => registry.broadcast(callback),
      () => registry.broadcastAsync(callback),
      finalizing((handle) => handle.onFinalize(callback)),
      finalizing((handle) => registry.add(handle, callback)),
      () => {
        const other = new Property(0)
        other.subscribe(callback)
        other.set(1)
      },
    ]
    const makingValues = [
      () => once.get(callback),
      () => once.getSync(callback),
      () => new Once(callback),
      () => map.get(1, callback),
      () => property.update(callback),
      () => property.updateAsync(callback),
    ]
    if (kind.endsWith('generator function')) calls.push(...makingValues)
    for (const call of calls) {
      const refused = (async () => call())().catch((error) => {
        throw error.errors?.[0] ?? error
      })
      await assert.rejects(
        refused,
        { ...code('INVALID_ARGUMENT'), message: /generator/ },
        `${call}`,
      )
    }
    const held = [gate.snapshot().inside, locks.size, once.isSet, map.size, property.version]
    assert.deepEqual(held, [0, 0, false, 0, 0])
  })
}

test('X10 a generator that is only a value is passed on', async () => {
  const rows = generators['an async generator function']()
  const [group, once, property] = [new Gate().group('a'), new Once(), new Property(0)]
  const seen = []
  property.subscribe((value) => (seen[0] = value))
  const calls = [
    () => group.run(async () => rows),
    () => group.runSync(async () => rows),
    () => new Handle(1).lease(async () => rows),
    () => new Handle(rows).lease((value) => value),
    () => once.override(rows, () => once.getSync()),
    () => new OnceMap().override(1, rows, () => rows),
    () => new Once(() => rows).getSync(),
    () => new OnceMap(async () => rows).get(1),
    () => property.update(() => rows),
    () => property.updateAsync(() => rows),
    () => seen[0],
  ]
  for (const call of calls) assert.equal(await call(), rows, `${call}`)
})

test('O3 an async finalizer that needs the factory or update that awaits it gets Deadlock', async () => {
  const [once, property] = [new Once(), new Property(0)]
  for (const hold of [(body) => once.get(body), (body) => property.updateAsync(body)]) {
    const finalizing = (finalizer) => {
      const handle = new Handle(1)
      handle.onFinalize(finalizer)
      return handle
    }
    const ask = async () => hold(() => 1)
    for (const end of [(it) => it.closeAsync(), (it) => it.lease(async () => it.close())]) {
      const { errors } = await hold(() => end(finalizing(ask))).catch((error) => error)
      assert.equal(errors[0].code, 'ERR_GATE_DEADLOCK')
    }
    // Nothing awaits these, so they can wait.
    const asked = []
    await hold(async () => {
      finalizing(async () => void asked.push(ask())).close()
      await finalizing(() => void asked.push(ask())).closeAsync()
      return 1
    })
    assert.deepEqual(await Promise.all(asked), [1, 1])
  }
})
