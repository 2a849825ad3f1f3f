// The shape of the package, and what it makes of bad or unusual arguments.

import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { inspect } from 'node:util'
import * as imported from 'libgate'
import { Gate, GateError, Handle, KeyedLock, Once, OnceMap, Property, Registry } from 'libgate'
import { code, root, spawn, test } from './support.mjs'

const required = createRequire(import.meta.url)('libgate')
const read = (file) => readFileSync(join(root, file), 'utf8')

test('import and require give the same classes', () => {
  for (const [name, value] of Object.entries(required)) assert.equal(imported[name], value, name)
})

test("the package's version is the workspace's", () => {
  const [, version] = read('Cargo.toml').match(/^version = "(.*)"/m)
  const remedy = `run: npm version ${version} --no-git-tag-version`
  assert.equal(JSON.parse(read('package.json')).version, version, remedy)
  assert.equal(JSON.parse(read('package-lock.json')).version, version, remedy)
})

test('the declarations list exactly what is public', () => {
  const declarations = read('bindings-node/lib/index.d.ts')
  const names = (text, pattern) => [...text.matchAll(pattern)].map(([, name]) => name)
  const sorted = (list) => [...new Set(list)].sort()
  const exported = names(declarations, /^export (?:class|function) (\w+)/gm)
  assert.deepEqual(sorted(exported), sorted(Object.keys(required)))

  const declared = (type) => {
    const pattern = `^export (?:class|interface) ${type}\\b(.*)\\n([^]*?)^}`
    const [, heading, body] = declarations.match(new RegExp(pattern, 'm'))
    return [
      ...names(body, /^ {2}(?:static |readonly )?(?!constructor)(\w+|\[Symbol\.\w+\])[(<:]/gm),
      ...(heading.includes('Disposable') ? ['[Symbol.dispose]'] : []),
      ...(heading.includes('AsyncDisposable') ? ['[Symbol.asyncDispose]'] : []),
      ...(heading.includes('extends Entry') ? declared('Entry') : []),
    ]
  }
  const undeclared = ['constructor', Symbol.toStringTag, inspect.custom]
  const actual = (object) => {
    const keys = Object.getOwnPropertyNames(object.constructor)
    const isStatic = (key) => typeof object.constructor[key] === 'function'
    const found = keys.filter(isStatic)
    for (; object !== Object.prototype; object = Object.getPrototypeOf(object)) {
      found.push(...Reflect.ownKeys(object).filter((key) => !undeclared.includes(key)))
    }
    const show = (key) => `[Symbol.${key.description.split('.').at(-1)}]`
    return found.map((key) => (typeof key === 'symbol' ? show(key) : key))
  }
  const samples = {
    Gate: new Gate(),
    Group: new Gate().group('a'),
    Permit: new Gate().group('a').tryAcquire(),
    KeyedLock: new KeyedLock(),
    Entry: new KeyedLock().read(1),
    Once: new Once(),
    Override: new Once().override(1),
    OnceMap: new OnceMap(),
    Handle: new Handle(1),
    Lease: new Handle(1).lease(),
    WeakHandle: new Handle(1).weak(),
    Registry: new Registry(),
    Property: new Property(1),
    Subscription: new Property(1).subscribe(() => {}),
  }
  for (const [type, sample] of Object.entries(samples)) {
    assert.deepEqual(sorted(actual(sample)), sorted(declared(type)), type)
    sample[Symbol.dispose]?.()
  }
})

test('Symbol.dispose ends permits, leases, handles, overrides and subscriptions', () => {
  const [gate, handle, once, property] = [new Gate(), new Handle(1), new Once(), new Property(1)]
  let finalized = 0
  handle.onFinalize(() => finalized++)
  const permit = gate.group('a').acquireSync()
  const all = [permit, handle, handle.lease(), once.override(1), property.subscribe(assert.fail)]
  for (const disposable of [...all, ...all]) disposable[Symbol.dispose]()
  property.set(2)
  assert.deepEqual([gate.snapshot().inside, finalized, once.isSet], [0, 1, false])
})

test('X9 lone surrogates and U+0000 keep names and keys distinct', () => {
  const texts = ['', '\0', 'a\0b', 'a\0c', '\ud800', '\ud801', '\udc00', '\ufffd', '\uffff']
  texts.push('\uffffd800', '\ud800\udc00', '\udc00\ud800', '__proto__')
  const [gate, locks] = [new Gate(), new KeyedLock()]
  const held = texts.map((text, i) => {
    gate.group(text, { limit: i + 1 }).runSync(() => assert.equal(gate.snapshot().active, text))
    Gate.shared(text, { patience: i })
    KeyedLock.shared(text, { patience: i })
    assert.equal(Once.shared(text).set(i), true)
    assert.equal(Property.shared(text, i).get(), i)
    return locks.write(text).tryAcquire()
  })
  const names = gate.snapshot().groups.map(({ name }) => name)
  assert.deepEqual(names, texts)
  assert.equal(locks.size, texts.length)
  for (const permit of held) permit.release()
})

test('X5 a bad argument is refused by name, and changes nothing', async () => {
  const gate = new Gate()
  const group = gate.group('a')
  const [once, property, locks] = [new Once(), new Property(1), new KeyedLock()]
  const cases = [
    [RangeError, /patience .* is -1/, () => new Gate({ patience: -1 })],
    [RangeError, /patience .* is NaN/, () => new KeyedLock({ patience: NaN })],
    [TypeError, /options/, () => new Gate('db')],
    [TypeError, /no option "name"/, () => Gate.shared('a', { name: 'b' })],
    [TypeError, /name of a gate is undefined/, () => Gate.shared()],
    [TypeError, /detectReentry/, () => new Gate({ detectReentry: 1 })],
    [TypeError, /name of a group/, () => gate.group(1)],
    [TypeError, /no option "limt"/, () => gate.group('b', { limt: 1 })],
    [TypeError, /options/, () => gate.group('b', 3)],
    [RangeError, /limit of group "b"/, () => gate.group('b', { limit: 1.5 })],
    [RangeError, /limit/, () => gate.group('b', { limit: -Infinity })],
    [TypeError, /limit/, () => gate.group('b', { limit: '3' })],
    [TypeError, /task .* Promise/, () => group.run(Promise.resolve())],
    [TypeError, /task/, () => group.runSync()],
    [TypeError, /signal/, () => group.acquire({ signal: new AbortController() })],
    [TypeError, /signal/, () => group.acquire({ signal: new EventTarget() })],
    [TypeError, /options/, () => group.acquire(new AbortController().signal)],
    [TypeError, /no option "signal"/, () => group.acquireSync({ signal: AbortSignal.abort() })],
    [RangeError, /key/, () => locks.read(1.5)],
    [RangeError, /key/, () => locks.read(2 ** 53)],
    [RangeError, /key/, () => locks.read(2n ** 127n)],
    [TypeError, /key/, () => locks.read({})],
    [TypeError, /task/, () => locks.read(1, undefined)],
    [TypeError, /factory/, () => new Once(5)],
    [TypeError, /factory/, () => new Once(Promise.resolve(5))],
    [RangeError, /no factory/, () => once.get()],
    [TypeError, /body/, () => once.override(1, 2)],
    [TypeError, /amount/, () => property.add('1')],
    [TypeError, /cannot add 1n/, () => property.add(1n)],
    [RangeError, /version/, () => property.waitChanged(-1)],
    [TypeError, /subscriber/, () => property.subscribe()],
    [TypeError, /member/, () => new Registry().add(1)],
    [TypeError, /token/, () => Handle.unpin('1')],
    [TypeError, /delay/, () => required.setDeadlockDetection()],
  ]
  for (const [{ name }, message, call] of cases) {
    const expected = { name, message, ...code('INVALID_ARGUMENT') }
    await assert.rejects(async () => call(), expected, `${call}`)
  }
  assert.throws(() => gate.group('b', { limit: 2 ** 32 }), code('LIMIT_EXCEEDED'))
  assert.throws(() => gate.group('b', { limit: 1e300 }), GateError)
  const groups = [{ name: 'a', limit: null, waiting: 0, longestWait: 0 }]
  assert.deepEqual(gate.snapshot(), { active: null, inside: 0, waiting: 0, closed: false, groups })
  assert.deepEqual([property.version, locks.size, once.getSync(() => 1)], [0, 0, 1])
})

test('any value can be stored, and any value can be a key of a OnceMap', async () => {
  const values = [undefined, null, 0, '0', 0n, NaN, false, {}, {}, Symbol(), () => {}]
  const map = new OnceMap((key) => key)
  for (const value of values) {
    assert.equal(await map.get(value), value)
    assert.equal(map.getSync(value, assert.fail), value)
    assert.equal(new Property(value).swap(1), value)
  }
  assert.equal(map.size, values.length)
  assert.equal(new Property({}).compareAndSet({}, 1), false)
})

test('P2 numbers add as doubles, and refuse to overflow', () => {
  const property = new Property(0.5)
  assert.equal(property.add(0.25), 0.75)
  property.set(Number.MAX_VALUE)
  assert.throws(() => property.add(Number.MAX_VALUE), code('LIMIT_EXCEEDED'))
  assert.equal(property.get(), Number.MAX_VALUE)
})

test("P4 a subscriber's error comes from the write, after the rest were called", () => {
  const [property, seen] = [new Property(0), []]
  property.subscribe(() => assert.fail('first'))
  property.subscribe((value) => seen.push(value))
  assert.throws(() => property.set(1), { name: 'AggregateError', message: /took effect.*first/ })
  assert.throws(() => property.add(1), AggregateError)
  assert.deepEqual([seen, property.get()], [[1, 2], 2])
})

test('H5 a token is refused in another thread, and stays good in its own', async () => {
  const handle = new Handle(1)
  const token = handle.pin()
  const body = ({ Handle, token, say }) => {
    new Handle(2).pin()
    try {
      Handle.unpin(token)
    } catch (error) {
      say(error.code)
    }
  }
  assert.deepEqual(await spawn(body, { token }).exited, ['ERR_GATE_INVALID_HANDLE'])
  assert.equal(Handle.unpin(token), handle)
})

test('O6, O7: one key of a OnceMap can be overridden, and leaves nothing behind', async () => {
  const [map, key] = [new OnceMap(() => 'real'), {}]
  const outer = map.override(key, 'outer')
  assert.equal(await map.override(key, 'inner', () => map.get(key)), 'inner')
  assert.deepEqual([map.peek(key), map.peek('other')], ['outer', undefined])
  outer.restore()
  assert.equal(map.size, 0)
  assert.equal(map.getSync(key), 'real')
})

test('K1 bigint keys are told apart by sign and by their high bits', () => {
  const locks = new KeyedLock()
  const keys = [
    0n,
    1n,
    -1n,
    2n ** 64n,
    -(2n ** 64n),
    2n ** 64n + 1n,
    2n ** 127n - 1n,
    -(2n ** 127n),
  ]
  const held = keys.map((key) => locks.write(key).tryAcquire())
  assert.equal(locks.size, keys.length)
  for (const key of [0, 1, -1]) assert.equal(locks.read(key).tryAcquire(), null)
  for (const permit of held) permit.release()
})
