import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { createRequire } from 'node:module'
import { test as plainTest } from 'node:test'
import { setImmediate, setTimeout } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { Worker } from 'node:worker_threads'

const require = createRequire(import.meta.url)

export const root = fileURLToPath(new URL('../..', import.meta.url))
export const entry = require.resolve('libgate')

const PATIENCE = 60_000

// A test's own timeout cannot fire while its thread is blocked, so another thread keeps the time.
const watchdog = new Worker(
  `const { parentPort } = require('node:worker_threads')
  let timer
  parentPort.on('message', ({ name, limit }) => {
    clearTimeout(timer)
    timer = setTimeout(() => {
      require('node:fs').writeSync(2, 'hung: ' + name + '\\n')
      process.kill(process.pid, 'SIGKILL')
    }, limit)
  })`,
  { eval: true, execArgv: [] },
)
watchdog.unref()

export function test(name, body, limit = PATIENCE) {
  plainTest(name, (context) => {
    watchdog.postMessage({ name, limit })
    return body(context)
  })
}

/** Lets the event loop run until `condition` holds. */
export async function until(condition, limit = PATIENCE / 2) {
  const deadline = performance.now() + limit
  for (let tries = 0; !condition(); tries++) {
    assert.ok(performance.now() < deadline, `gave up waiting for ${condition}`)
    await (tries < 10 ? setImmediate() : setTimeout(1))
  }
}

/** Collects garbage until `condition` holds. */
export async function collectUntil(condition) {
  // A WeakRef keeps its target until the end of the turn in which it was last read.
  await setImmediate()
  await until(() => (globalThis.gc(), condition()))
}

export function deferred() {
  const settlers = {}
  const promise = new Promise((resolve, reject) => Object.assign(settlers, { resolve, reject }))
  return { promise, ...settlers }
}

export const code = (kind) => ({ code: `ERR_GATE_${kind}` })

let names = 0
export const freshName = () => `shared ${++names}`

/** The source of a call to `body`, which sees none of the variables around it. */
const sourceOf = (body, extras) => `(${body})({ ...require(${JSON.stringify(entry)}), ${extras} })`

/** Runs `body` in a worker, given the package's exports, `data`, and `say` and `heard`. */
export function spawn(body, data = {}) {
  const source = `
    const { parentPort, workerData } = require('node:worker_threads')
    const say = (message) => parentPort.postMessage(message)
    const heard = () => new Promise((resolve) => parentPort.once('message', resolve))
    ;${sourceOf(body, '...workerData, say, heard')}`
  const worker = new Worker(source, { eval: true, workerData: data, execArgv: [] })
  const said = []
  worker.on('message', (message) => said.push(message))
  const exited = once(worker, 'exit').then(() => said)
  return Object.assign(worker, { said, exited })
}

/** Runs a program, and gives its exit status and output. */
export function execute(file, args, options) {
  const env = { ...process.env, NODE_TEST_CONTEXT: undefined, ...options?.env }
  return new Promise((resolve) => {
    const settings = { timeout: PATIENCE / 2, killSignal: 'SIGKILL', ...options, env }
    execFile(file, args, settings, (error, stdout, stderr) => {
      resolve({ status: error ? (error.signal ?? error.code) : 0, stdout, stderr })
    })
  })
}

/** Runs `body` in a process of its own, given the package's exports and `entry`. */
export function inProcess(body) {
  const source = sourceOf(body, `entry: ${JSON.stringify(entry)}`)
  return execute(process.execPath, ['--expose-gc', '--eval', source])
}

/** Seeded numbers from 0 up to 1. */
export function random(seed) {
  return () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32
}

export const slotsInUse = () => require('../lib/native.js').native.slotsInUse()
