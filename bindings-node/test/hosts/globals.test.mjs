// Hosts that replace or lack globals, or that wrap objects in proxies.

import assert from 'node:assert/strict'
import { Gate, Handle, KeyedLock, Once, OnceMap, Property, Registry } from 'libgate'
import { freshName, inProcess, spawn, test } from '../support.mjs'
import { requireTool } from './project.mjs'

test("hand-offs and another thread's writes arrive under Sinon's fake timers", async () => {
  const property = Property.shared(freshName(), 0)
  const clock = requireTool('sinon').useFakeTimers({ toNotFake: ['nextTick'] })
  try {
    const group = Gate.shared(freshName()).group('a', { limit: 1 })
    const options = { signal: new AbortController().signal, timeout: 1000 }
    const runs = [1, 2, 3].map((n) => group.run(async () => n, options))
    assert.deepEqual(await Promise.all(runs), [1, 2, 3])
    assert.equal(clock.countTimers(), 0)

    const heard = new Promise((resolve) => property.subscribe(resolve))
    const changed = property.waitChanged(0)
    spawn(({ Property, name }) => Property.shared(name).set(7), { name: property.name })
    assert.deepEqual(await Promise.all([heard, changed]), [7, 1])
  } finally {
    clock.restore()
  }
})

test('a timer that fake timers came after is still cleared', async () => {
  const { status, stderr } = await inProcess(`async ({ Property }) => {
    const property = new Property(0)
    const changed = property.waitChanged(0, { timeout: 1e9 })
    require(${JSON.stringify(requireTool.resolve('sinon'))}).useFakeTimers()
    property.set(1)
    await changed
  }`)
  assert.deepEqual({ status, stderr }, { status: 0, stderr: '' })
})

test('waits work with no global timers, microtasks, promises or signals', async () => {
  const { stdout, stderr } = await inProcess(async ({ Gate }) => {
    const { signal } = new AbortController()
    const timers = ['setTimeout', 'clearTimeout', 'setInterval', 'setImmediate', 'queueMicrotask']
    for (const name of [...timers, 'Promise', 'AbortSignal', 'performance']) delete globalThis[name]
    const group = Gate.shared('a').group('a', { limit: 1 })
    const holder = group.tryAcquire()
    const queued = group.run(() => 'entered', { signal })
    console.log(await group.acquire({ timeout: 1 }).catch((error) => error.code))
    holder.release()
    console.log(await queued)
  })
  assert.equal(stdout + stderr, 'ERR_GATE_TIMEOUT\nentered\n')
})

test('a listener that throws costs the rest of its batch no wake-up', async () => {
  const [property, { signal }] = [new Property(0), new AbortController()]
  const { clearTimeout } = globalThis
  globalThis.clearTimeout = (timer) => (clearTimeout(timer), assert.fail('from the host'))
  const first = property.waitChanged(0, { timeout: 1e6 })
  globalThis.clearTimeout = clearTimeout
  const second = property.waitChanged(0, { signal, timeout: 1e6 })
  const third = property.waitChanged(0)
  assert.throws(() => property.set(1), /from the host/)
  assert.deepEqual(await Promise.all([first, second, third]), [1, 1, 1])
})

test("every object works inside Vue's reactive state", async () => {
  const { reactive, ref } = requireTool('vue')
  const state = reactive({ gate: new Gate(), locks: new KeyedLock(), count: new Property(0) })
  Object.assign(state, { once: new Once(), map: new OnceMap(String), registry: new Registry() })
  Object.assign(state, { group: state.gate.group('a'), lock: state.locks.write(1) })
  const handle = ref(new Handle('file'))
  state.registry.add(handle.value)
  state.weak = handle.value.weak()
  state.held = [state.group.tryAcquire(), handle.value.lease(), state.once.override(1)]
  state.held.push(state.count.subscribe(() => {}))
  assert.deepEqual([await state.lock.run(() => state.count.add(1)), state.map.getSync(1)], [1, '1'])
  for (const held of state.held) held[Symbol.dispose]()
  state.weak.upgrade().close()
  assert.deepEqual(
    [state.gate.snapshot().inside, state.once.isSet, state.registry.size],
    [0, false, 0],
  )
})
