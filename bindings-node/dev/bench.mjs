// Prints one JSON object a line: the cost of one awaited task, through libgate and through its peers,
// and how long a blocked worker takes to end.

import { readFileSync } from 'node:fs'
import { setTimeout } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { Worker } from 'node:worker_threads'
import { Mutex } from 'async-mutex'
import { Sema } from 'async-sema'
import pLimit from 'p-limit'
import { Gate } from '../lib/index.js'

const ROUNDS = 15
const QUEUED = 20_000
const ALONE = 50_000

const versions = JSON.parse(readFileSync(new URL('package.json', import.meta.url))).devDependencies
const [OURS, LIMIT, SEMA, MUTEX] = [
  'await group.run(task)',
  ...['p-limit', 'async-sema', 'async-mutex'].map((name) => `${name} ${versions[name]}`),
]

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1]

let finished = 0
const task = async () => void finished++

// Each admits one task at a time, and frees its place if the task throws.
const contenders = {
  [OURS]() {
    const group = new Gate().group('tasks', { limit: 1 })
    return () => group.run(task)
  },
  [LIMIT]() {
    const limit = pLimit(1)
    return () => limit(task)
  },
  [SEMA]() {
    const sema = new Sema(1)
    return async () => {
      await sema.acquire()
      try {
        return await task()
      } finally {
        sema.release()
      }
    }
  },
  [MUTEX]() {
    const mutex = new Mutex()
    return () => mutex.runExclusive(task)
  },
}

async function alone(run) {
  for (let i = 0; i < ALONE; i++) await run()
  return ALONE
}

async function queued(run) {
  await Promise.all(Array.from({ length: QUEUED }, run))
  return QUEUED
}

async function nanosecondsPerTask(workload, run) {
  globalThis.gc()
  finished = 0
  const start = process.hrtime.bigint()
  const count = await workload(run)
  const elapsed = Number(process.hrtime.bigint() - start)
  if (finished !== count) throw new Error(`${finished} of ${count} tasks ran`)
  return elapsed / count
}

async function report(title, workload, targets) {
  const table = `Node ${process.versions.node}, ${title}`
  const rows = Object.entries(contenders).map(([name, make]) => ({ name, run: make(), times: [] }))
  for (let round = 0; round < ROUNDS; round++) {
    for (const { run, times } of rows) times.push(await nanosecondsPerTask(workload, run))
  }
  for (const { name, times } of rows) {
    const value = median(times)
    for (const target of name === OURS ? targets : [{}]) {
      console.log(JSON.stringify({ table, name, value, unit: 'ns', ...target }))
    }
  }
}

await report('one task at a time', alone, [
  { peer: SEMA, at_most: 1.5 },
  { peer: LIMIT, at_most: 1.0 },
])
await report(`${QUEUED.toLocaleString('en')} tasks queued`, queued, [{ peer: LIMIT, at_most: 1.0 }])

async function millisecondsToTerminate() {
  const gate = Gate.shared('terminate')
  const entry = JSON.stringify(fileURLToPath(new URL('../lib/index.js', import.meta.url)))
  const source = `require(${entry}).Gate.shared('terminate').group('worker').acquireSync()`
  return gate.group('main').run(async () => {
    const worker = new Worker(source, { eval: true })
    // It has just begun a slice of its wait, which is the worst moment.
    while (gate.snapshot().waiting === 0) await setTimeout(1)
    const start = performance.now()
    await worker.terminate()
    return performance.now() - start
  })
}

const times = []
for (let round = 0; round < ROUNDS; round++) times.push(await millisecondsToTerminate())
const table = `Node ${process.versions.node}, a worker blocked in a sync wait`
const row = { table, name: 'await worker.terminate()', value: median(times), unit: 'ms' }
console.log(JSON.stringify({ ...row, at_most: 100 }))
