// Comparisons, and subscribers that skip to the newest value.

import assert from 'node:assert/strict'
import { setImmediate } from 'node:timers/promises'
import { Property } from 'libgate'
import { code, deferred, freshName, inProcess, spawn, test, until } from './support.mjs'

const makers = {
  'an unshared': (value) => new Property(value),
  'a shared': (value) => Property.shared(freshName(), value),
}

for (const [kind, make] of Object.entries(makers)) {
  test(`P2 what ${kind} property holds always matches`, () => {
    for (const value of [NaN, -0, { x: NaN }, new Date(NaN), [new Date(NaN)], new Error('a')]) {
      const property = make(value)
      assert.equal(property.compareAndSet('other', 1), false)
      assert.equal(property.compareAndSet(property.get(), 1), true, `${value}`)
    }
    assert.equal(make(0).compareAndSet(-0, 1), true)
    assert.equal(make(0).compareAndSet(NaN, 1), false)
  })

  test(`P4 a latest subscriber to ${kind} property skips what it is too slow for`, async () => {
    const [property, seen, all, { promise, resolve }] = [make(0), [], [], deferred()]
    property.subscribe((value) => (seen.push(value), promise), { latest: true })
    property.subscribe((value) => all.push(value), { latest: false })
    for (let i = 0; i < 100; i++) property.add(1)
    resolve()
    await setImmediate()
    property.add(1)
    assert.deepEqual([seen, all.length], [[1, 100, 101], 101])
  })
}

test('X5 subscribe refuses bad options', () => {
  for (const options of [true, { latest: 1 }, { newest: true }]) {
    assert.throws(() => new Property(0).subscribe(Date, options), code('INVALID_ARGUMENT'))
  }
})

/** Has a worker stall in the middle of `call`, and writes meanwhile. Gives what the worker said. */
async function writeDuring(call, initial, written) {
  const property = Property.shared(freshName(), initial)
  const step = new Int32Array(new SharedArrayBuffer(4))
  const source = `({ Property, name, step, say }) => {
    const stall = () => Atomics.load(step, 0) || (say('stalled'), Atomics.wait(step, 0, 0))
    say((${call})(Property.shared(name), stall))
  }`
  const worker = spawn(source, { name: property.name, step })
  try {
    await until(() => worker.said.length === 1)
    property.set(written, { timeout: 0 })
  } finally {
    Atomics.store(step, 0, 1)
    Atomics.notify(step, 0)
  }
  return [(await worker.exited)[1], property.get()]
}

test('P2 a slow comparison holds no writer off, and is made again after a write', async () => {
  // The two maps are equal, but not as bytes, so both are read. Reading the stored one stalls.
  const compare = (property, stall) => {
    const expected = new Map(Object.entries({ b: 2, a: 1 }))
    const { readValue } = require('node:v8').Deserializer.prototype
    require('node:v8').Deserializer.prototype.readValue = function () {
      const value = readValue.call(this)
      const [firstKey] = value.keys?.() ?? []
      if (firstKey === 'a') stall()
      return value
    }
    return property.compareAndSet(expected, 'swapped')
  }
  const map = (entries) => new Map(Object.entries(entries))
  const initial = map({ a: 1, b: 2 })
  assert.deepEqual(await writeDuring(compare, initial, 'other'), [false, 'other'])
  assert.deepEqual(await writeDuring(compare, initial, initial), [true, 'swapped'])
})

test('X1 a value is cloned before other writers are held off', async () => {
  const swap = (property, stall) =>
    property.swap({
      get slow() {
        stall()
        return 1
      },
    })
  assert.deepEqual(await writeDuring(swap, 'first', 'second'), ['second', { slow: 1 }])
})

test("P4 a latest subscriber whose loop is blocked keeps one of another thread's writes", async () => {
  const { stdout, stderr } = await inProcess(({ Property, entry }) => {
    const { Worker } = require('node:worker_threads')
    const property = Property.shared('frames')
    property.subscribe(({ index }) => console.log(index), { latest: true })
    const source = `const frames = require(${JSON.stringify(entry)}).Property.shared('frames')
      for (let index = 1; index <= 2000; index++) frames.set({ index, pixels: Buffer.alloc(4096) })`
    new Worker(source, { eval: true })
    for (let version = 0; version < 2000;) version = property.waitChangedSync(version)
  })
  // The last write may be delivered just after its version shows.
  assert.match(stdout + stderr, /^(1999\n)?2000\n$/)
})
