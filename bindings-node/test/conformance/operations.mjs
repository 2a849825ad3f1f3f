// Each operation of a scenario, in terms of the public API. It is given the scenario and its words.

import assert from 'node:assert/strict'
import { Gate, Handle, KeyedLock, Once, OnceMap, Property, Registry } from 'libgate'
import { deferred } from '../support.mjs'

/** What a callback throws when it is told to fail. */
export class Failure extends Error {}

const BRIEFLY = { timeout: 1 }

const shielded = new WeakSet()

const text = (word) => word.replace(/^(.*)\*(\d+)$/, (_, string, count) => string.repeat(count))
const optional = (word) => (word === '-' ? undefined : JSON.parse(word))
const valueOf = (handle) => handle.lease((value) => value)

function key(word) {
  if (!/^-?\d+$/.test(word)) return text(word)
  return Number.isSafeInteger(Number(word)) ? Number(word) : BigInt(word)
}

export const actions = {
  release(s, name) {
    const request = s.requests.get(name)
    assert.equal(request.state, 'held')
    request.permit.release()
    request.state = 'released'
  },
  'release-again': (s, name) => s.requests.get(name).permit.release(),
  sleep: (s, time) =>
    void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, Number(time)),

  'gate.new'(s, gate, patience) {
    const { hook, asyncHook } = s.options
    const log = (previous, next) => s.called(hook ?? asyncHook, `${previous ?? '-'}>${next}`)
    const logAndWait = async (previous, next) => {
      log(previous, next)
      s.keep(`the switch of ${gate}`, deferred())
      await s.get(`the switch of ${gate}`).promise
    }
    const onSwitch = hook ? log : asyncHook && logAndWait
    s.keep(gate, new Gate({ patience: Number(patience), onSwitch }))
  },
  'gate.finish'(s, gate, result) {
    const { resolve, reject } = s.get(`the switch of ${gate}`)
    if (result === 'fail') reject(new Failure())
    else resolve()
  },
  'gate.group'(s, gate, name, limit, reentrant) {
    const options = { limit: optional(limit), reentrant: optional(reentrant), ...s.options }
    s.keep(name, s.get(gate).group(text(name), options))
  },
  'gate.limit': (s, group, limit) => s.get(group).setLimit(optional(limit) ?? null),
  'gate.try'(s, name, group) {
    const permit = s.get(group).tryAcquire(s.options)
    if (permit === null) return null
    s.requests.delete(name)
    s.requests.set(name, { state: 'held', permit, controller: new AbortController() })
    return 'held'
  },
  'gate.enter': (s, group, body) =>
    s.get(group).runSync(() => s.called(body), { ...BRIEFLY, ...s.options }),
  'gate.wait-idle': (s, gate) => s.get(gate).waitIdleSync(BRIEFLY),
  'gate.cancel': (s, gate, group) =>
    s.get(gate).cancelWaiters(group === '-' ? undefined : s.get(group)),
  'gate.close': (s, gate) => s.get(gate).close(),

  'keys.new': (s, locks, patience) =>
    s.keep(locks, new KeyedLock({ patience: Number(patience), ...s.options })),
  'keys.enter'(s, locks, access, word, body) {
    const lock = s.get(locks)[access](key(word))
    lock.runSync(() => s.called(body), BRIEFLY)
  },
  'keys.enter-all'(s, locks, access, body, ...words) {
    const lock = s.get(locks)[`${access}All`](words.map(key))
    lock.runSync(() => s.called(body), BRIEFLY)
  },

  'once.new'(s, name, cache) {
    s.keep(name, new Once({ cacheErrors: optional(cache), ...s.options }))
    if (s.options.shield) shielded.add(s.get(name))
  },
  'once.get': (s, once, factory, value) => s.get(once).getSync(() => (s.called(factory), value)),
  'once.set': (s, once, value) => s.get(once).set(value),
  'once.reset': (s, once) => s.get(once).reset(),
  'once.abandon': (s, once) => s.get(once).abandon(),
  'once.override': (s, once, value, body) => s.get(once).override(value, () => s.called(body)),
  'map.new'(s, map, cache) {
    let calls = 0
    const factory = (key) => {
      const call = ++calls
      s.called(map, key)
      return call
    }
    s.keep(map, new OnceMap(factory, { cacheErrors: optional(cache), ...s.options }))
  },
  'map.get': (s, map, word) => s.get(map).getSync(text(word)),
  'map.reset': (s, map, word) => s.get(map).reset(text(word)),
  'map.abandon': (s, map, word) => s.get(map).abandon(text(word)),
  'map.clear': (s, map) => s.get(map).clear(),

  'handle.new'(s, name, value) {
    const handle = new Handle(value)
    assert.ok(!s.handleIds.has(handle.id))
    s.handleIds.add(handle.id)
    s.keep(name, handle)
  },
  'handle.finalizer': (s, handle, name) => s.get(handle).onFinalize((v) => s.called(name, v)),
  'handle.lease': (s, handle, body) => s.get(handle).lease((value) => s.called(body, value)),
  'handle.close': (s, handle) => s.get(handle).close(),
  'handle.pin': (s, token, handle) => s.keep(token, s.get(handle).pin()),
  'handle.unpin': (s, handle, token) => s.keep(handle, Handle.unpin(s.get(token))),
  'handle.weak': (s, weak, handle) => s.keep(weak, s.get(handle).weak()),
  'handle.upgrade'(s, name, weak) {
    const handle = s.get(weak).upgrade()
    return handle && s.keep(name, handle)
  },
  'registry.new': (s, registry) => s.keep(registry, new Registry()),
  'registry.add'(s, registry, handle, name) {
    const onFinalize = (given) => s.called(given === id ? name : 'wrong-id')
    const id = s.get(registry).add(s.get(handle), name === '-' ? undefined : onFinalize)
  },
  'registry.remove': (s, registry, handle) => s.get(registry).remove(s.get(handle)),
  'registry.broadcast'(s, registry, visit) {
    s.get(registry).broadcast((handle) => s.called(visit, valueOf(handle)))
  },

  'property.new': (s, property, value) => s.keep(property, new Property(BigInt(value))),
  'property.set': (s, property, value) => s.get(property).set(BigInt(value)),
  'property.swap': (s, property, value) => s.get(property).swap(BigInt(value)),
  'property.cas': (s, property, from, to) =>
    s.get(property).compareAndSet(BigInt(from), BigInt(to)),
  'property.add': (s, property, amount) => s.get(property).add(BigInt(amount)),
  'property.update': (s, property, change, value) =>
    s.get(property).update((old) => (s.called(change, old), BigInt(value))),
  'property.subscribe'(s, property, name) {
    const subscription = s.get(property).subscribe((value) => s.called(name, value))
    s.keep(name, subscription)
  },
  'property.unsubscribe': (s, name) => s.get(name).cancel(),
  'property.freeze': (s, property) => s.get(property).freeze(),
}

export const queries = {
  log: (s) => s.log,
  state: (s, ...names) => names.map((name) => s.requests.get(name).state),
  held: (s) => [...s.requests].filter(([, { state }]) => state === 'held').map(([name]) => name),
  'gate.snapshot'(s, gate) {
    const { active, inside, waiting } = s.get(gate).snapshot()
    return [active ?? '-', inside, waiting]
  },
  'gate.groups'(s, gate) {
    const { groups } = s.get(gate).snapshot()
    return groups.map(({ name, limit, waiting }) => `${name}:${limit ?? '-'}:${waiting}`)
  },
  'gate.stats'(s, gate) {
    const { switches, groups } = s.get(gate).stats()
    const show = (name) => {
      const { waits, waited, timeouts, rejected } = groups[name]
      assert.ok(waits > 0 || waited === 0, `${name} has waited with no wait`)
      return [name, waits, timeouts, rejected].join(':')
    }
    return [switches, ...Object.keys(groups).sort().map(show)]
  },
  'keys.len': (s, locks) => s.get(locks).size,
  'once.peek'(s, once) {
    const value = s.get(once).peek()
    assert.equal(s.get(once).isSet, value !== undefined)
    return value ?? null
  },
  'map.len': (s, map) => s.get(map).size,
  'handle.closed': (s, handle) => s.get(handle).closed,
  'registry.members'(s, registry) {
    const values = Array.from(s.get(registry), valueOf)
    const { size } = s.get(registry)
    return size === values.length ? values : `${values} but a size of ${size}`
  },
  'property.get': (s, property) => [s.get(property).get(), s.get(property).version],
}

export const requestSteps = {
  'gate.acquire': (s, name, group) =>
    s.request(name, (options) => s.get(group).acquire({ ...options, ...s.options })),
  'gate.idle': (s, name, gate) => s.request(name, (options) => s.get(gate).waitIdle(options)),
  'keys.acquire-all': (s, name, locks, access, ...words) =>
    s.request(name, (options) => s.get(locks)[`${access}All`](words.map(key)).acquire(options)),
  'keys.acquire': (s, name, locks, access, word) =>
    s.request(name, (options) => s.get(locks)[access](key(word)).acquire(options)),
  'once.start': (s, name, once) =>
    s.request(name, (options, request) => {
      const factory = (resolve, reject) => {
        Object.assign(request, { state: 'running', resolve, reject })
        if (shielded.has(s.get(once))) return
        options.signal.addEventListener('abort', () => reject(options.signal.reason))
      }
      return s.get(once).get(() => new Promise(factory), options)
    }),
  'once.finish'(s, name, value) {
    const request = s.requests.get(name)
    assert.ok(request.resolve, `the factory of ${name} has not started`)
    if (value === 'fail') request.reject(new Failure())
    else request.resolve(value)
  },
  'property.wait': (s, name, property, version) =>
    s.request(name, async (options) => {
      await s.get(property).waitChanged(Number(version), options)
    }),
}
