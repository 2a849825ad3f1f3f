// The options of Once and OnceMap: ttl, shareErrors and shield, and abandon.

import assert from 'node:assert/strict'
import { setImmediate } from 'node:timers/promises'
import { Once, OnceMap } from 'libgate'
import { requireTool } from './hosts/project.mjs'
import {
  code,
  collectUntil,
  deferred,
  freshName,
  inProcess,
  slotsInUse,
  spawn,
  test,
  until,
} from './support.mjs'

/** Each gives something with the `get`, `peek` and `abandon` of a Once. */
const makers = {
  'a Once': (options) => new Once(options),
  'a shared Once': (options) => Once.shared(freshName(), options),
  'a key': (options) => {
    const map = new OnceMap(options)
    return {
      get: (factory, waitOptions) => map.get('key', factory, waitOptions),
      peek: () => map.peek('key'),
      abandon: () => map.abandon('key'),
    }
  },
}

for (const [kind, make] of Object.entries(makers)) {
  test(`O8 the value of ${kind} expires, and with a ttl of 0 is only shared`, async () => {
    const brief = make({ ttl: 1 })
    assert.equal(await brief.get(() => 1), 1)
    await until(() => brief.peek() === undefined)
    assert.equal(await brief.get(() => 2), 2)

    const none = make({ ttl: 0 })
    const both = [none.get(async () => ({ id: 1 })), none.get(assert.fail)]
    assert.deepEqual(await Promise.all(both), [{ id: 1 }, { id: 1 }])
    assert.equal(await none.get(() => 3), 3)
  })

  test(`O9 the waiters of ${kind} share a failure, which is not kept`, async () => {
    const once = make({ shareErrors: true })
    const failure = { name: 'TypeError', message: 'down', code: 'EDOWN' }
    const fail = () => Promise.reject(Object.assign(new TypeError('down'), { code: 'EDOWN' }))
    const calls = [once.get(fail), once.get(() => 'retried')]
    await Promise.all(calls.map((call) => assert.rejects(call, failure)))
    assert.equal(await once.get(() => 'up'), 'up')
  })

  test(`O10 the shielded run of ${kind} outlasts every caller`, async () => {
    const [once, load, controller] = [make({ shield: true }), deferred(), new AbortController()]
    const first = once.get(() => load.promise, { timeout: 1 })
    await assert.rejects(first, { ...code('TIMEOUT'), message: /after 1 ms/ })
    const second = once.get(assert.fail, { signal: controller.signal })
    controller.abort('gone')
    await assert.rejects(second, (reason) => reason === 'gone')
    load.resolve('model')
    assert.equal(await once.get(assert.fail), 'model')
  })

  test(`O10 a shielded factory of ${kind} may be synchronous, fail, or ask for itself`, async () => {
    const once = make({ shield: true })
    const aborted = new DOMException('its own fetch was aborted', 'AbortError')
    await assert.rejects(once.get(), { message: /no factory/ })
    await assert.rejects(
      once.get(() => assert.fail('at once')),
      { message: 'at once' },
    )
    await assert.rejects(
      once.get(() => Promise.reject(new Error('later'))),
      { message: 'later' },
    )
    await assert.rejects(
      once.get(() => Promise.reject(aborted)),
      (error) => error === aborted,
    )
    await assert.rejects(
      once.get(async () => (await setImmediate(), once.get())),
      code('DEADLOCK'),
    )
    assert.equal(await once.get(() => 1, { timeout: 0 }), 1)
  })

  test(`O2 O10 a shielded run of ${kind} does not cache its caller's abort`, async () => {
    const [once, controller] = [make({ shield: true, cacheErrors: true }), new AbortController()]
    const { signal } = controller
    const load = deferred()
    const first = once.get(() => load.promise, { signal })
    const waiter = once.get(() => 'retried')
    controller.abort('gone')
    load.reject(signal.reason)
    await assert.rejects(first, (reason) => reason === 'gone')
    assert.equal(await waiter, 'retried')
  })

  test(`O10 the stack of a timeout on a shielded run of ${kind} shows its caller`, async () => {
    const [once, load] = [make({ shield: true }), deferred()]
    const impatientCaller = () => once.get(() => load.promise, { timeout: 1 })
    await assert.rejects(impatientCaller(), { stack: /timed out[^]*at impatientCaller/ })
    load.resolve()
  })

  test(`O11 the first caller of ${kind}'s abandoned, shielded run starts another`, async () => {
    const [once, hung] = [make({ shield: true }), deferred()]
    const results = [hung.promise, Promise.resolve('second')]
    const call = once.get(() => results.shift())
    once.abandon()
    assert.equal(await call, 'second')
    hung.resolve('first')
    await setImmediate()
    assert.equal(once.peek(), 'second')
  })
}

test('O10 a failure that every caller has left is no unhandled rejection', async () => {
  const [once, load] = [new Once({ shield: true }), deferred()]
  await assert.rejects(
    once.get(() => load.promise, { timeout: 0 }),
    code('TIMEOUT'),
  )
  load.reject(new Error('unseen'))
  await setImmediate()
  assert.equal(await once.get(() => 1), 1)
})

test('O10 a value that is set as the shielded factory starts answers its caller', async () => {
  const [once, load] = [new Once({ shield: true }), deferred()]
  assert.equal(await once.get(() => (once.set('set'), load.promise)), 'set')
  load.resolve('late')
})

test("O10 one timeout covers the wait for another's run and for the caller's own", async (t) => {
  const sinon = requireTool('sinon')
  const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })
  t.after(() => clock.restore())
  const [once, first, second] = [new Once({ shield: true }), deferred(), deferred()]
  const failing = assert.rejects(once.get(() => first.promise))
  let error
  once.get(() => second.promise, { timeout: 100 }).catch((reason) => (error = reason))
  clock.tick(60)
  first.reject(new Error('failed'))
  await failing
  await setImmediate()
  clock.tick(39)
  await setImmediate()
  assert.equal(error, undefined)
  clock.tick(1)
  await setImmediate()
  assert.match(error.message, /timed out after 100 ms/)
  second.resolve()
})

test("O11 abandoning a worker's hung run lets this thread make the value", async () => {
  const once = Once.shared(freshName())
  const body = async ({ Once, name, say, heard }) => {
    say(await Once.shared(name).get(() => (say('running'), heard())))
  }
  const worker = spawn(body, { name: once.name })
  await until(() => worker.said.length === 1)
  const call = once.get(() => 'fresh')
  once.abandon()
  assert.equal(await call, 'fresh')
  worker.postMessage('stale')
  assert.deepEqual([await worker.exited, once.peek()], [['running', 'stale'], 'fresh'])
})

test('O8 a key that expired and is made again keeps its identity', async () => {
  const [map, key] = [new OnceMap({ ttl: 1 }), {}]
  for (let round = 0; round < 50; round++) {
    map.set(key, 'old')
    const stored = performance.now()
    await until(() => performance.now() > stored + 2)
    const load = deferred()
    const first = map.get(key, () => load.promise)
    map.peek('another key')
    const second = map.get(key, () => 'a second run')
    load.resolve('new')
    assert.deepEqual(await Promise.all([first, second]), ['new', 'new'])
  }
})

test('O8 expired keys and values are released, whichever object is used next', async () => {
  const [map, once, other] = [new OnceMap({ ttl: 1 }), new Once({ ttl: 1 }), new Once()]
  const before = slotsInUse()
  const references = Array.from({ length: 1000 }, () => {
    const [key, value] = [{}, {}]
    map.set(key, value)
    return [new WeakRef(key), new WeakRef(value)]
  }).flat()
  references.push(new WeakRef(once.getSync(() => ({}))))
  await until(() => !once.isSet)
  const pending = once.get(() => setImmediate('next'))
  other.reset()
  await pending
  let lookups = 0
  await collectUntil(() => {
    for (let i = 0; i < 1000; i++) map.peek(lookups++)
    return references.every((reference) => reference.deref() === undefined)
  })
  assert.ok(slotsInUse() <= before)
})

test('O8 an expired value is released before its replacement is made', async () => {
  // It has a process of its own, since collecting any other object would release the value too.
  const { stdout, stderr } = await inProcess(async ({ Once, OnceMap }) => {
    const [once, map] = [new Once({ ttl: 1 }), new OnceMap({ ttl: 1 })]
    globalThis.kept = [once, map]
    for (const get of [(factory) => once.get(factory), (factory) => map.get('key', factory)]) {
      const reference = new WeakRef(await get(() => ({})))
      const stored = performance.now()
      do await new Promise(setImmediate)
      while (performance.now() <= stored + 2)
      await get(() => (globalThis.gc(), console.log(reference.deref())))
    }
  })
  assert.deepEqual([stdout, stderr], ['undefined\nundefined\n', ''])
})

test('X5 a bad ttl or flag is refused by name, and so is one that a shared Once lacks', () => {
  for (const Tool of [Once, OnceMap]) {
    for (const ttl of [-1, 0.5, NaN, Infinity, 1e300, 2 ** 53, '1', null]) {
      assert.throws(() => new Tool({ ttl }), { ...code('INVALID_ARGUMENT'), message: /the ttl of/ })
    }
    assert.throws(() => new Tool({ shield: 1 }), { name: 'TypeError', message: /shield/ })
    assert.throws(() => new Tool({ shareErrors: 1 }), { name: 'TypeError', message: /shareErrors/ })
  }
  const name = freshName()
  assert.throws(() => Once.shared(name, { ttl: 1e300 }), code('INVALID_ARGUMENT'))
  Once.shared(name, { ttl: 5, shield: true })
  Once.shared(name)
  assert.throws(() => Once.shared(name, { ttl: 6 }), { message: /with ttl 5, not 6/ })
  assert.throws(() => Once.shared(name, { shield: false }), { message: /with shield true/ })
  assert.throws(() => Once.shared(name, { shareErrors: true }), { message: /shareErrors false/ })
})
