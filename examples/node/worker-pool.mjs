// A pool of workers reads a table without pause, and a migration still gets the table to itself.
// One worker is killed in the middle of a read, and its seat comes back.

import assert from 'node:assert/strict'
import { once } from 'node:events'
import { Worker, isMainThread, parentPort, workerData } from 'node:worker_threads'
import { Gate, Property } from 'libgate'

const gate = Gate.shared('database')
const reads = gate.group('reads', { limit: 3 })
const migrations = gate.group('migrations', { limit: 1 })
const readCount = Property.shared('reads so far', 0)

const LAST_SCHEMA = 5

/** Gives the schema that every row has. */
function read(table) {
  const [schema] = table
  assert.ok(
    table.every((row) => row === schema),
    'a reader saw half a migration',
  )
  readCount.add(1)
  return schema
}

if (isMainThread) {
  const table = new Int32Array(new SharedArrayBuffer(40_000))
  const start = (hangs) => new Worker(new URL(import.meta.url), { workerData: { table, hangs } })

  const stuck = start(true)
  await once(stuck, 'message')
  const exits = [1, 2, 3].map(() => once(start(false), 'exit'))
  assert.equal(migrations.tryAcquire(), null)
  await stuck.terminate()

  for (let schema = 1; schema <= LAST_SCHEMA; schema++) {
    await readCount.waitChanged(readCount.version)
    await migrations.run(async () => {
      table.fill(schema, 0, table.length / 2)
      await new Promise(setImmediate)
      table.fill(schema)
    })
  }

  assert.deepEqual(await Promise.all(exits), [[0], [0], [0]])
  assert.equal(gate.snapshot().inside, 0)
  console.log(`${LAST_SCHEMA} migrations among ${readCount.get()} reads, and none overlapped`)
} else if (workerData.hangs) {
  await reads.run(() => {
    parentPort.postMessage('inside')
    return new Promise(() => setInterval(() => {}, 1000))
  })
} else {
  while (reads.runSync(() => read(workerData.table)) < LAST_SCHEMA);
}
