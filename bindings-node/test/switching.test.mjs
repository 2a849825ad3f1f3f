// A gate's switch hook.

import assert from 'node:assert/strict'
import { AsyncLocalStorage } from 'node:async_hooks'
import { setImmediate } from 'node:timers/promises'
import { Gate, KeyedLock, runDetached } from 'libgate'
import {
  code,
  collectUntil,
  deferred,
  freshName,
  slotsInUse,
  spawn,
  test,
  until,
} from './support.mjs'

/** A gate whose hook logs each switch, and then returns what `then` does. */
function logging(then = () => {}, options = {}) {
  const log = []
  const onSwitch = (previous, next) => (log.push(`${previous}>${next}`), then(next))
  const gate = new Gate({ ...options, onSwitch })
  return { gate, log, a: gate.group('a'), b: gate.group('b') }
}

const syncForms = [
  (group) => group.runSync(assert.fail),
  (group) => group.acquireSync(),
  (group) => group.tryAcquire(),
]
const allForms = [...syncForms, (group) => group.run(assert.fail), (group) => group.acquire()]

test("G15 the hook's own error goes to the entrant, in every form, and leaks nothing", async () => {
  const thrown = { not: 'an Error' }
  const { gate, log, a } = logging(() => {
    throw thrown
  })
  const late = logging(() => Promise.reject(thrown))
  const before = slotsInUse()
  for (const enter of allForms)
    await assert.rejects(
      async () => enter(a),
      (error) => error === thrown,
    )
  await assert.rejects(late.a.run(assert.fail), (error) => error === thrown)
  assert.deepEqual(log, Array(5).fill('null>a'))
  assert.deepEqual([gate.snapshot().inside, gate.stats().switches], [0, 0])
  assert.ok(slotsInUse() <= before)
})

test('X10 a synchronous call does not start an async hook, and the previous group stands', async () => {
  const log = []
  const gate = new Gate({ onSwitch: async (previous, next) => log.push(`${previous}>${next}`) })
  const [a, b] = [gate.group('a'), gate.group('b')]
  await a.run(Date)
  for (const enter of syncForms) {
    assert.throws(() => enter(b), { name: 'TypeError', message: /onSwitch is async; use run/ })
  }
  assert.equal(
    a.runSync(() => 'no switch'),
    'no switch',
  )
  await b.run(Date)
  assert.deepEqual([log, gate.stats().switches], [['null>a', 'a>b'], 2])
})

test("X10 a hook's promise is refused in a synchronous call, and keeps all out until it settles", async () => {
  for (const [settle, second] of [
    ['resolve', 'a>b'],
    ['reject', 'null>b'],
  ]) {
    const load = deferred()
    const { log, a, b } = logging((next) => (next === 'a' ? load.promise : undefined))
    assert.throws(() => a.runSync(assert.fail), { name: 'TypeError', message: /async/ })
    const waiter = b.run(Date)
    await setImmediate()
    assert.deepEqual([log, a.tryAcquire()], [['null>a'], null])
    load[settle](new Error('settled'))
    await waiter
    assert.deepEqual(log, ['null>a', second])
  }
})

test('X10 X5 a hook must be a function, and no generator', async () => {
  const invalid = { name: 'TypeError', ...code('INVALID_ARGUMENT') }
  for (const onSwitch of [1, null, function* () {}]) {
    assert.throws(() => new Gate({ onSwitch }), { ...invalid, message: /onSwitch/ })
  }
  assert.throws(() => new KeyedLock({ onSwitch: Date }), invalid)
  const generate = function* () {}
  await assert.rejects(logging(() => generate()).a.run(assert.fail), invalid)
  await assert.rejects(logging(async () => generate()).a.run(assert.fail), invalid)
})

test('G15 an async hook that enters its own gate, in any form, gets Deadlock', async () => {
  for (const detectReentry of [false, true]) {
    let warmUp
    const hook = async () => {
      await setImmediate()
      for (const group of [a, b, nesting]) {
        for (const enter of allForms)
          await assert.rejects(async () => enter(group), code('DEADLOCK'))
      }
      await assert.rejects(gate.waitIdle(), code('DEADLOCK'))
      assert.throws(() => gate.waitIdleSync({ timeout: 1 }), code('DEADLOCK'))
      assert.equal(await logging().a.run(() => 'another gate'), 'another gate')
      warmUp = runDetached(() => nesting.run(() => 'warm'))
    }
    const { gate, a, b } = logging(hook, { detectReentry })
    const nesting = gate.group('nesting', { reentrant: true })
    assert.equal(await nesting.run(() => nesting.run(() => 'nested')), 'nested')
    assert.equal(await warmUp, 'warm')
  }
})

test('G15 a timeout does not limit the hook, and an abort lets it finish but skips the task', async () => {
  let load = deferred()
  const { gate, log, a, b } = logging(() => load.promise)
  const patient = a.run(() => 'served', { timeout: 1 })
  await assert.rejects(a.run(assert.fail, { timeout: 5 }), code('TIMEOUT'))
  load.resolve()
  assert.equal(await patient, 'served')

  load = deferred()
  const controller = new AbortController()
  const aborted = b.run(assert.fail, { signal: controller.signal })
  controller.abort('gone')
  load.resolve()
  await assert.rejects(aborted, (reason) => reason === 'gone')
  await b.run(Date)
  assert.deepEqual([log, gate.snapshot().inside], [['null>a', 'a>b'], 0])
})

test('G15 a waiter that aborts in the tick of its grant leaves the previous group standing', async () => {
  const { log, a, b } = logging()
  const [permit, controller] = [a.tryAcquire(), new AbortController()]
  const aborted = b.run(assert.fail, { signal: controller.signal })
  permit.release()
  controller.abort()
  await assert.rejects(aborted, { name: 'AbortError' })
  await a.run(Date)
  assert.deepEqual(log, ['null>a'])
})

test("G15 the hook runs in its entrant's async context, and gets names as they were given", async () => {
  const [request, seen] = [new AsyncLocalStorage(), []]
  const gate = new Gate({ onSwitch: (...names) => seen.push([request.getStore(), ...names]) })
  const permit = request.run(1, () => gate.group('').tryAcquire())
  const second = request.run(2, () => gate.group('\ud800').run(Date))
  request.run(3, () => permit.release())
  await second
  assert.deepEqual(seen, [
    [1, null, ''],
    [2, '', '\ud800'],
  ])
})

test('G5 the entrant who ran an async hook starts before those who waited for it', async () => {
  const forms = [
    (group, task) => group.run(task),
    async (group, task) => task(await group.acquire()).release(),
  ]
  for (const enter of forms) {
    for (const hasToWait of [false, true]) {
      const [{ a, b }, started] = [logging(() => setImmediate(), { patience: 0 }), []]
      const holder = hasToWait ? await b.acquire() : undefined
      const all = [1, 2, 3].map((id) => enter(a, (permit) => (started.push(id), permit)))
      holder?.release()
      await Promise.all(all)
      assert.deepEqual(started, [1, 2, 3])
    }
  }
})

test('a gate whose hook refers to it is collected', async () => {
  const reference = (() => {
    const gate = new Gate({ onSwitch: () => gate })
    gate.group('a').runSync(Date)
    return new WeakRef(gate)
  })()
  await collectUntil(() => reference.deref() === undefined)
})

test('G15 a thread with no hook may watch a shared gate, and may enter once it gives one', async () => {
  const name = freshName()
  const body = ({ Gate, name }) =>
    Gate.shared(name, { onSwitch() {} })
      .group('a')
      .runSync(Date)
  await spawn(body, { name }).exited
  const gate = Gate.shared(name)
  for (const enter of allForms) {
    const refusal = { ...code('INVALID_ARGUMENT'), message: /this thread has given none/ }
    await assert.rejects(async () => enter(gate.group('b')), refusal)
  }
  assert.equal(gate.stats().switches, 1)

  const log = []
  Gate.shared(name, { onSwitch: (...names) => log.push(names) })
  Gate.shared(name, { onSwitch: assert.fail })
  await gate.group('b').run(Date)
  assert.deepEqual(log, [['a', 'b']])

  const plain = Gate.shared(freshName())
  assert.throws(() => Gate.shared(plain.name, { onSwitch: Date }), /made without onSwitch/)
})

test('G15 a worker that is terminated in its hook has failed the switch', async () => {
  for (const blocks of [false, true]) {
    const [name, log] = [freshName(), []]
    const gate = Gate.shared(name, {
      onSwitch: (previous, next) => log.push(`${previous}>${next}`),
    })
    await gate.group('a').run(Date)
    const body = ({ Gate, name, blocks, say, heard }) => {
      const onSwitch = () => {
        say('loading')
        while (blocks);
        return heard()
      }
      Gate.shared(name, { onSwitch }).group('b').run(Date)
    }
    const worker = spawn(body, { name, blocks })
    await until(() => worker.said.length === 1)
    await Promise.all([gate.group('b').run(Date), worker.terminate()])
    assert.deepEqual(log, ['null>a', 'null>b'])
  }
})

test('G15 among workers, nobody works before the switch to their group has ended', async () => {
  const state = new Int32Array(new SharedArrayBuffer(12))
  const body = async ({ Gate, name, state, id, say }) => {
    const [LOADED, WORKING, SWITCHES] = [0, 1, 2]
    let faults = 0
    const onSwitch = async (previous, next) => {
      faults += Atomics.exchange(state, LOADED, 0) !== Number(previous)
      await new Promise(setImmediate)
      faults += Atomics.load(state, WORKING)
      Atomics.add(state, SWITCHES, 1)
      Atomics.store(state, LOADED, Number(next))
    }
    const gate = Gate.shared(name, { onSwitch })
    const use = (model) =>
      gate.group(String(model), { limit: 3 }).run(async () => {
        Atomics.add(state, WORKING, 1)
        await new Promise(setImmediate)
        faults += Atomics.load(state, LOADED) !== model
        Atomics.sub(state, WORKING, 1)
      })
    for (let i = 0; i < 100; i++) await Promise.all([use(1 + ((i + id) % 3)), use(1 + (i % 2))])
    say(faults)
  }
  const name = freshName()
  const said = await Promise.all([0, 1, 2].map((id) => spawn(body, { name, state, id }).exited))
  assert.deepEqual([said.flat(), Gate.shared(name).stats().switches], [[0, 0, 0], state[2]])
})
