// How objects print, and where errors say they came from.

import assert from 'node:assert/strict'
import { inspect } from 'node:util'
import { Gate, Handle, KeyedLock, Once, OnceMap, Property, Registry } from 'libgate'
import { deferred, test } from './support.mjs'

const print = (value, options) =>
  inspect(value, { breakLength: Infinity, compact: true, ...options })

test('every object prints its state', () => {
  const group = new Gate({ name: 'db' }).group('reads', { limit: 3 })
  const [permit, handle, once] = [group.tryAcquire(), new Handle('file'), new Once({ name: 'a' })]
  const lease = handle.lease()
  const cases = [
    [new Gate({ name: 'db' }), /^Gate { name: 'db', patience: 1, active: null, inside: 0, waiting/],
    [group, /^Group { name: 'reads', limit: 3, reentrant: false }$/],
    [permit, /^Permit { for: 'group "reads" of gate "db"', released: false }$/],
    [new KeyedLock({ name: 'rows' }), /^KeyedLock { name: 'rows', size: 0 }$/],
    [new KeyedLock().write(7), /^Entry { for: 'the write lock on key 7 /],
    [new Once(assert.fail), /^Once { name: undefined, isSet: false }$/],
    [once.override(5), /^Override { of: 'Once "a"', restored: false }$/],
    [once, /^Once { name: 'a', isSet: true, value: 5 }$/],
    [new OnceMap(), /^OnceMap { name: undefined, size: 0 }$/],
    [handle, /^Handle { id: \d+, closed: false, value: 'file' }$/],
    [lease, /^Lease { handle: Handle { .* }, released: false }$/],
    [handle.weak(), /^WeakHandle { handle: Handle { /],
    [new Registry(), /^Registry { size: 0 }$/],
    [new Property([1]), /^Property { name: undefined, value: \[ 1 ], version: 0, frozen: false }$/],
    [new Property(1).subscribe(Date), /^Subscription { latest: false, cancelled: false }$/],
  ]
  for (const [object, pattern] of cases) assert.match(print(object), pattern)
  permit.release()
  lease.release()
})

test('an object that holds itself prints, and the depth is heeded', () => {
  const property = new Property(0)
  property.set({ property })
  assert.match(print(property, { depth: null }), /value: { property: \[Property] }/)
  assert.equal(print([[property]], { depth: 1 }), '[ [ [Property] ] ]')
})

test('a stub or a proxy, which has no state to show, still prints', () => {
  assert.equal(print(Object.create(Handle.prototype)), 'Handle {}')
  assert.match(print(new Proxy(new Gate(), {})), /^Gate {/)
})

test("a timeout's stack names its caller, though that does not await", async () => {
  const { promise, resolve } = deferred()
  const [group, locks] = [new Gate().group('a', { limit: 1 }), new KeyedLock()]
  const [once, property, options] = [new Once(() => promise), new Property(0), { timeout: 1 }]
  const held = [group.run(() => promise), locks.write(1, () => promise), once.get()]
  const waits = [
    () => group.run(assert.fail, options),
    () => group.acquire(options),
    () => locks.read(1, assert.fail, options),
    () => once.get(options),
    () => property.waitChanged(0, options),
  ]
  for (const wait of waits) {
    const loadReport = () => wait()
    await assert.rejects(loadReport(), { stack: /^GateError: timed out .*\n[^]* at loadReport / })
  }
  resolve()
  await Promise.all(held)
})

test("a timeout's stack is as deep as the user asks, and their limit is left alone", async (t) => {
  const [property, { stackTraceLimit }] = [new Property(0), Error]
  t.after(() => (Error.stackTraceLimit = stackTraceLimit))
  const descend = (depth) => (depth ? descend(depth - 1) : property.waitChanged(0, { timeout: 1 }))
  for (const [limit, stack] of [
    [10, /(at descend [^]*){3}/],
    [30, /(at descend [^]*?){21}/],
  ]) {
    Error.stackTraceLimit = limit
    await assert.rejects(descend(20), { stack })
    assert.equal(Error.stackTraceLimit, limit)
  }
})

test("the stack of an error that ends a wait names the waiter, and an abort's is left alone", async () => {
  const [gate, controller, reason] = [new Gate(), new AbortController(), new Error('stop')]
  const [holder, { stack }] = [gate.group('a').tryAcquire(), reason]
  const saveReport = async (options) => void (await gate.group('b').run(assert.fail, options))
  const [aborted, closed] = [saveReport({ signal: controller.signal }), saveReport()]
  controller.abort(reason)
  gate.close()
  await assert.rejects(aborted, { stack })
  await assert.rejects(closed, { stack: /^GateError: .*closed[^]* at async saveReport / })
  holder.release()
})
