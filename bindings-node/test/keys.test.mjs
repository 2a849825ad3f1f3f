// Locking several keys at once, and nesting in a reentrant KeyedLock.

import assert from 'node:assert/strict'
import { setImmediate } from 'node:timers/promises'
import { KeyedLock, runDetached } from 'libgate'
import { code, deferred, freshName, random, slotsInUse, spawn, test, until } from './support.mjs'

test('K3 any iterable of keys will do, and is read once', async () => {
  const locks = new KeyedLock()
  const size = () => locks.size
  assert.equal(await locks.writeAll(new Set(['1', 1, 1n, '\ud800', '\ud801']), size), 4)
  const entry = locks.readAll(['a', 'b'].values())
  assert.deepEqual([entry.runSync(size), await entry.run(size)], [2, 2])

  const permit = locks.writeAll(['b', 'c']).tryAcquire()
  assert.equal(entry.tryAcquire(), null)
  const timeout = { ...code('TIMEOUT'), message: /read locks on keys \[ 'a', 'b' \]/ }
  await assert.rejects(entry.acquire({ timeout: 1 }), timeout)
  permit.release()
  assert.equal(size(), 0)
})

test('X5 a string is no list of keys, and one bad key refuses the rest', async () => {
  const locks = new KeyedLock()
  for (const keys of ['ab', undefined, null, 1, {}, ['a', 1.5], [['a']]]) {
    assert.throws(() => locks.writeAll(keys), code('INVALID_ARGUMENT'))
    await assert.rejects(locks.readAll(keys, assert.fail), code('INVALID_ARGUMENT'))
  }
  assert.equal(locks.size, 0)
})

test('K3 workers that list their keys in opposite orders never deadlock', async () => {
  const balances = new Int32Array(new SharedArrayBuffer(12))
  const body = async ({ KeyedLock, name, balances, keys }) => {
    const all = KeyedLock.shared(name).writeAll(keys)
    const add = () => keys.forEach((key) => balances[key]++)
    for (let i = 0; i < 2000; i++) await (i % 2 ? all.run(add) : all.runSync(add))
  }
  const name = freshName()
  const orders = [
    [0, 1, 2],
    [2, 1, 0],
    [1, 0],
  ]
  await Promise.all(orders.map((keys) => spawn(body, { name, balances, keys }).exited))
  assert.deepEqual([...balances], [6000, 6000, 4000])
})

test('K3 with detectReentry, a key that the caller holds is a Deadlock across awaits', async () => {
  const locks = new KeyedLock({ detectReentry: true })
  await locks.readAll(['a', 'b'], async () => {
    await setImmediate()
    const deadlock = { ...code('DEADLOCK'), message: /runDetached/ }
    await assert.rejects(locks.read('b', assert.fail), deadlock)
    await assert.rejects(locks.readAll(['c', 'a'], assert.fail), deadlock)
    assert.equal(await locks.writeAll(['c', 'd'], () => locks.size), 4)
  })
})

test('K4 a run nests across awaits, past a writer that waits', async () => {
  const locks = new KeyedLock({ reentrant: true, patience: 0 })
  let writer
  await locks.read('row', async () => {
    writer = runDetached(() => locks.write('row', () => 'written'))
    await setImmediate()
    assert.equal(await locks.read('row', () => 'nested'), 'nested')
    await assert.rejects(locks.write('row', assert.fail), code('DEADLOCK'))
  })
  assert.deepEqual([await writer, locks.size, locks.reentrant], ['written', 0, true])
})

test('K4 children of one scope share a key to read, and take turns to write', async () => {
  const [locks, running] = [new KeyedLock({ reentrant: true }), new Set()]
  const start = (name, entry) => {
    const task = deferred()
    const ended = entry.run(() => (running.add(name), task.promise))
    return async () => {
      running.delete(name)
      task.resolve()
      await ended
      await setImmediate()
    }
  }
  await locks.writeAll(['a', 'b'], async () => {
    const readers = [start('r1', locks.read('a')), start('r2', locks.read('a'))]
    const writer = start('w', locks.writeAll(['a', 'c']))
    const other = start('other', locks.write('b'))
    assert.deepEqual([...running], ['r1', 'r2', 'other'])
    assert.throws(() => locks.write('b').runSync(assert.fail), code('DEADLOCK'))
    for (const end of [...readers, other]) await end()
    assert.deepEqual([...running], ['w'])
    await writer()
  })
  assert.equal(locks.size, 0)
})

test("K4 a child that outlives its parent still keeps out that parent's siblings", async () => {
  const [locks, task] = [new KeyedLock({ reentrant: true }), deferred()]
  await locks.write('row', async () => {
    let grandchild
    await locks.write('row', () => void (grandchild = locks.write('row', () => task.promise)))
    await assert.rejects(locks.read('row', assert.fail, { timeout: 1 }), code('TIMEOUT'))
    task.resolve()
    await Promise.all([grandchild, locks.read('row', Date)])
  })
})

test('K4 a child that outlives its parent keeps only its own keys from the others', async () => {
  const [locks, parentEnded] = [new KeyedLock({ reentrant: true }), deferred()]
  await locks.writeAll(['a', 'b'], async () => {
    let grandchild
    await locks.writeAll(['a', 'b', 'a'], () => {
      grandchild = locks.write('a', async () => {
        await parentEnded.promise
        return locks.write('b', () => 'nested', { timeout: 0 })
      })
    })
    assert.equal(await locks.write('b', () => 'sibling', { timeout: 0 }), 'sibling')
    await assert.rejects(locks.write('a', assert.fail, { timeout: 0 }), code('TIMEOUT'))
    parentEnded.resolve()
    assert.equal(await grandchild, 'nested')
  })
  assert.equal(locks.size, 0)
})

test('K4 a read that is nested in a write cannot write beside its fellow readers', async () => {
  const locks = new KeyedLock({ reentrant: true })
  const deadlock = { ...code('DEADLOCK'), message: /key "row".*a read cannot become a write/ }
  const reader = async () => {
    await setImmediate()
    await assert.rejects(locks.write('row', assert.fail), deadlock)
    await assert.rejects(locks.writeAll(['other', 'row'], assert.fail), deadlock)
    assert.throws(() => locks.write('row').runSync(assert.fail), deadlock)
    assert.equal(await locks.write('other', () => 'written'), 'written')
  }
  await locks.writeAll(['row', 'other'], () =>
    Promise.all([locks.read('row', reader), locks.read('row', reader)]),
  )
  assert.equal(locks.size, 0)
})

test('K3 K4 children that list their keys in opposite orders never deadlock', async () => {
  const locks = new KeyedLock({ reentrant: true })
  const lists = [['a'], ['b'], ['a', 'b'], ['b', 'a']]
  await locks.writeAll(['a', 'b'], () =>
    Promise.all(lists.map((keys) => locks.writeAll(keys, setImmediate))),
  )
  assert.equal(locks.size, 0)
})

test('K4 a task may start its own successor without end', async () => {
  const [locks, before] = [new KeyedLock({ reentrant: true }), slotsInUse()]
  let left = 100_000
  const step = async () => {
    await null
    if (--left > 0) locks.write('row', step)
  }
  locks.write('row', step)
  await until(() => left === 0 && locks.size === 0)
  assert.ok(slotsInUse() <= before)
})

test('K4 in random trees of scopes, a writer works alone on its keys', async () => {
  const [locks, next] = [new KeyedLock({ reentrant: true }), random(4)]
  const [readers, writers] = [
    [0, 0, 0],
    [0, 0, 0],
  ]
  let scopes = 0
  const scope = (held, mayWrite, depth) => {
    const keys = held.filter(() => next() < 0.7)
    const isWrite = mayWrite && next() < 0.6
    return locks[isWrite ? 'writeAll' : 'readAll'](keys, async () => {
      scopes++
      for (const key of keys) {
        assert.equal(writers[key] + (isWrite ? readers[key] : 0), 0)
        ;(isWrite ? writers : readers)[key]++
      }
      await setImmediate()
      for (const key of keys) (isWrite ? writers : readers)[key]--
      if (depth > 0) await Promise.all([1, 2, 3].map(() => scope(keys, isWrite, depth - 1)))
    })
  }
  await Promise.all(Array.from({ length: 30 }, () => scope([0, 1, 2], true, 3)))
  assert.deepEqual([scopes, locks.size], [30 * 40, 0])
})

test('K4 a shared KeyedLock keeps the setting that it was made with', () => {
  const { name } = KeyedLock.shared(freshName(), { reentrant: true })
  assert.equal(KeyedLock.shared(name).reentrant, true)
  assert.throws(() => KeyedLock.shared(name, { reentrant: false }), /reentrant true, not false/)
  assert.throws(() => new KeyedLock({ reentrant: 1 }), code('INVALID_ARGUMENT'))
})
