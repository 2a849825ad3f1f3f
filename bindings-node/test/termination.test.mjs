// Workers that end, or are ended, in the middle of things.

import assert from 'node:assert/strict'
import { setTimeout } from 'node:timers/promises'
import { Gate, KeyedLock, Once, Property } from 'libgate'
import { freshName, random, spawn, test, until } from './support.mjs'

const state = (gate) => [gate.snapshot().inside, gate.snapshot().waiting]

const holders = {
  'holds a permit': async ({ Gate, name, heard }) => {
    globalThis.permit = await Gate.shared(name).group('a').acquire()
    await heard()
  },
  'is inside run': ({ Gate, name, heard }) => Gate.shared(name).group('a').run(heard),
  'is busy inside runSync': ({ Gate, name }) => {
    const group = Gate.shared(name).group('a')
    group.runSync(() => {
      for (const never = new Int32Array(new SharedArrayBuffer(4)); ;) Atomics.wait(never, 0, 0, 1)
    })
  },
}

for (const [doing, body] of Object.entries(holders)) {
  test(`X3 terminating a worker that ${doing} lets the next waiter in`, async () => {
    const gate = Gate.shared(freshName())
    const worker = spawn(body, { name: gate.name })
    await until(() => gate.snapshot().inside === 1)
    const next = gate.group('b').run(() => 'entered')
    await worker.terminate()
    assert.equal(await next, 'entered')
    assert.deepEqual(state(gate), [0, 0])
  })
}

const waiters = {
  waits: ({ Gate, name }) => Gate.shared(name).group('a').acquire(),
  'is blocked in a sync wait': ({ Gate, name }) => Gate.shared(name).group('a').acquireSync(),
  'catches every error of a sync wait': ({ Gate, name }) => {
    for (;;) {
      try {
        Gate.shared(name).group('a').acquireSync({ timeout: 1e9 })
      } catch {
        continue
      }
    }
  },
}

for (const [doing, body] of Object.entries(waiters)) {
  test(`X3 X4 terminating a worker that ${doing} takes it out of the queue`, async () => {
    const gate = Gate.shared(freshName())
    const group = gate.group('a', { limit: 1 })
    const holder = group.tryAcquire()
    const worker = spawn(body, { name: gate.name })
    await until(() => gate.snapshot().waiting === 1)
    const next = group.run(() => 'entered')
    await worker.terminate()
    assert.deepEqual(state(gate), [1, 1])
    holder.release()
    assert.equal(await next, 'entered')
  })
}

test('X3 a grant that its worker never saw passes on', async () => {
  const gate = Gate.shared(freshName())
  const group = gate.group('a', { limit: 1 })
  const holder = group.tryAcquire()
  const body = ({ Gate, name }) => {
    Gate.shared(name).group('a').acquire()
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)
  }
  const worker = spawn(body, { name: gate.name })
  await until(() => gate.snapshot().waiting === 1)
  const next = group.run(() => 'entered')
  holder.release()
  assert.deepEqual(state(gate), [1, 1])
  await worker.terminate()
  assert.equal(await next, 'entered')
})

test('X4 terminate ends the sync waits of every tool', async () => {
  const name = freshName()
  const property = Property.shared(name, 0)
  const waits = [
    `KeyedLock.shared(name).read(1).acquireSync()`,
    `Once.shared(name).getSync()`,
    `Property.shared(name).set(1)`,
    `Property.shared(name).freeze()`,
    `Property.shared(name).waitChangedSync(0)`,
  ]
  const blockAndTerminate = async (wait) => {
    const worker = spawn(`({ KeyedLock, Once, Property, name, say }) => (say(), ${wait})`, { name })
    await until(() => worker.said.length === 1)
    assert.equal(await Promise.race([worker.exited, setTimeout(60, 'blocked')]), 'blocked')
    assert.equal(await worker.terminate(), 1)
  }
  // The workers are started from outside these scopes, and all end while the scopes are open.
  const ended = Promise.all(waits.map(blockAndTerminate))
  await Promise.all([
    KeyedLock.shared(name).write(1, () => ended),
    Once.shared(name).get(() => ended),
    property.updateAsync(() => ended.then(() => 'mine')),
  ])
  assert.deepEqual([property.get(), property.version, property.frozen], ['mine', 1, false])
})

const endings = {
  'is terminated': (worker) => worker.terminate(),
  'calls process.exit': (worker) => worker.postMessage('process.exit(3)'),
  throws: (worker) => worker.postMessage('throw new Error()'),
  'runs out of work': (worker) => worker.postMessage(''),
}

for (const [ending, end] of Object.entries(endings)) {
  test(`a worker that ${ending} gives back its run, write, lock and override`, async () => {
    const name = freshName()
    const body = async ({ KeyedLock, Once, Property, name, say, heard }) => {
      const forever = () => (globalThis.forever ??= new Promise(() => {}))
      Once.shared(name, forever, { cacheErrors: true }).get()
      Once.shared(`${name} overridden`).override('fake')
      Property.shared(name, 0).subscribe(() => {})
      Property.shared(name).updateAsync(forever)
      KeyedLock.shared(name).write('key', forever)
      say()
      eval(await heard())
    }
    const worker = spawn(body, { name })
    await until(() => worker.said.length === 1)
    assert.equal(Once.shared(`${name} overridden`).peek(), 'fake')
    const waits = [
      Once.shared(name).get(() => 'made here'),
      Property.shared(name).updateAsync((value) => value + 1),
      KeyedLock.shared(name).read('key', () => 'read'),
    ]
    const gone = new Promise((resolve) => worker.on('exit', resolve))
    worker.exited.catch(() => {})
    end(worker)
    assert.deepEqual(await Promise.all(waits), ['made here', 1, 'read'])
    await gone
    assert.equal(Once.shared(`${name} overridden`).isSet, false)
    assert.equal(KeyedLock.shared(name).size, 0)
  })
}

test('a worker terminated in a sync factory, update or subscriber holds nothing up', async () => {
  const name = freshName()
  const [once, property, seen] = [Once.shared(name), Property.shared(name, 0), []]
  const body = ({ Once, Property, name, say }) => {
    const stall = () => (say(), Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0))
    const property = Property.shared(name)
    property.subscribe(() => property.update(stall))
    Once.shared(name).getSync(() => property.set(1))
  }
  property.subscribe((value) => seen.push(value))
  const worker = spawn(body, { name })
  await until(() => worker.said.length === 1)
  const waits = [once.get(() => 'made here'), property.updateAsync((value) => value + 1)]
  await worker.terminate()
  assert.deepEqual(await Promise.all(waits), ['made here', 2])
  assert.deepEqual(seen, [1, 2])
})

test('a worker terminated while an error is made for it cannot catch that and go on', async () => {
  const worker = spawn(({ GateError, Property, say }) => {
    const stall = () => (
      say('stalled'),
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)
    )
    Object.defineProperty(GateError.prototype, 'code', { set: stall })
    const property = new Property(0)
    property.freeze()
    try {
      property.set(1)
    } catch {
      say('caught')
    }
    say('went on')
  })
  await until(() => worker.said.length === 1)
  await worker.terminate()
  assert.deepEqual(await worker.exited, ['stalled'])
})

async function churn({ Gate, Handle, KeyedLock, Once, Property, name, id, say }) {
  const group = Gate.shared(name).group(`group ${id % 3}`, { limit: 2 })
  const lock = KeyedLock.shared(name).write(id % 2)
  const [once, count] = [Once.shared(name), Property.shared(name)]
  const turn = () => new Promise((resolve) => setImmediate(resolve))
  const steps = [
    () => group.runSync(() => count.add(1)),
    () => Promise.all([group.run(turn), group.run(turn), group.run(turn)]),
    () => group.acquireSync().release(),
    () => lock.run(() => group.run(turn)),
    () => (once.reset(), once.get(turn)),
    () => count.updateAsync((value) => turn().then(() => value + 1)),
    () => lock.runSync(() => new Handle(id).pin()),
  ]
  count.subscribe(() => {})
  say()
  for (let step = id; ; step++) await steps[step % steps.length]()
}

test('500 workers terminated at random points leave no crash and no lost seat', async () => {
  const name = freshName()
  const count = Property.shared(name, 0)
  const next = random(500)
  let started = 0
  const lane = async () => {
    while (started < 500) {
      const id = started++
      const worker = spawn(churn, { name, id })
      // One in five is ended while it starts, or while it loads the package.
      const isEarly = id % 5 === 0
      if (!isEarly) await new Promise((resolve) => worker.once('message', resolve))
      await setTimeout(next() * (isEarly ? 60 : 8))
      await Promise.all([worker.terminate(), worker.exited])
    }
  }
  await Promise.all([lane(), lane(), lane()])
  assert.deepEqual(state(Gate.shared(name)), [0, 0])
  assert.equal(KeyedLock.shared(name).size, 0)
  assert.ok(count.version > 0)
  assert.equal(count.add(0, { timeout: 0 }), count.version - 1)
  Once.shared(name).reset()
  assert.equal(await Once.shared(name).get(() => 'free', { timeout: 0 }), 'free')
}, 300_000)
