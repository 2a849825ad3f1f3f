// The steps, callbacks, requests and log of one scenario.

import assert from 'node:assert/strict'
import { setImmediate } from 'node:timers/promises'
import { until } from '../support.mjs'
import { Failure, actions, queries, requestSteps } from './operations.mjs'

const LIMIT = 10_000
const CANCELLED = new Error('cancelled by the scenario')

/** Turns `max_waiting=2` into `['maxWaiting', 2]`. */
function parseOption(word) {
  const [name, value] = word.split('=')
  const isLiteral = /^(\d+|true|false)$/.test(value)
  return [
    name.replace(/_./g, (pair) => pair[1].toUpperCase()),
    isLiteral ? JSON.parse(value) : value,
  ]
}

function parse(text) {
  const [call, expected = 'ok'] = text.split(' -> ')
  const [operation, ...rest] = call.split(' ')
  const words = rest.filter((word) => !word.includes('='))
  const options = rest.filter((word) => word.includes('=')).map(parseOption)
  return { operation, words, options: Object.fromEntries(options), expected }
}

function showValue(value) {
  if (value === undefined) return 'ok'
  return value === null ? '-' : Array.isArray(value) ? value.join(' ') || '-' : String(value)
}

const isFailure = (error) =>
  error instanceof Failure || (error instanceof AggregateError && error.errors.every(isFailure))

/** Throws an error that no scenario could expect. */
function showError(error) {
  if (error === CANCELLED) return 'Cancelled'
  if (isFailure(error)) return 'Failed'
  if (!error?.code?.startsWith('ERR_GATE_')) throw error
  const words = error.code.split('_').slice(2)
  return words.map((word) => word[0] + word.slice(1).toLowerCase()).join('')
}

export class Scenario {
  objects = new Map()
  requests = new Map()
  handleIds = new Set()
  log = []
  /** The options of the step that is starting. A callback's own steps replace them. */
  options = {}
  #stored = new Map()
  #faults = []
  #collects = false

  async play(steps) {
    for (const { text, place } of steps) {
      try {
        await this.#step(text)
        if (this.#faults.length > 0) throw this.#faults[0]
      } catch (cause) {
        throw new Error(`${place}: ${text}\n${cause.message}`, { cause })
      }
    }
    assert.deepEqual([...this.#stored.keys()], [], 'stored steps never ran')
    const busy = [...this.requests].filter(([, { state }]) => /waiting|running|held/.test(state))
    assert.deepEqual(busy, [], 'requests are left over')
  }

  get(name) {
    assert.ok(this.objects.has(name), `nothing is named ${name}`)
    return this.objects.get(name)
  }

  keep(name, object) {
    this.objects.set(name, object)
  }

  /** What every callback does. */
  called(name, ...value) {
    const entry = [name, ...value].join(':')
    this.log.push(entry)
    const steps = this.#stored.get(entry) ?? []
    this.#stored.delete(entry)
    for (const text of steps) {
      if (text === 'fail') throw new Failure()
      try {
        this.#stepAtOnce(text)
      } catch (cause) {
        this.#faults.push(new Error(`on ${entry} ${text}\n${cause.message}`, { cause }))
      }
    }
  }

  /** Starts an async call, which `call` is given the request's options and record for. */
  request(name, call) {
    const request = { state: 'waiting', controller: new AbortController() }
    this.requests.delete(name)
    this.requests.set(name, request)
    request.ended = (async () => call({ signal: request.controller.signal }, request))()
      .then((result) => {
        if (result?.release) request.permit = result
        return request.permit ? 'held' : showValue(result)
      }, showError)
      .then(
        (state) => (request.state = state),
        (fault) => this.#faults.push(fault),
      )
  }

  async #step(text) {
    const { operation, words, options, expected } = parse(text)
    if (operation === 'cancel') return this.#cancel(words[0])
    if (operation === 'drop') return this.#drop(words[0])
    if (operation in queries) return this.#poll(operation, words, expected)
    if (!(operation in requestSteps)) return this.#stepAtOnce(text)
    this.options = options
    requestSteps[operation](this, ...words)
    // A new request is `waiting` until its promise can say otherwise.
    await setImmediate()
    return this.#poll('state', [words[0]], expected)
  }

  #stepAtOnce(text) {
    if (text.startsWith('on ')) {
      const [, entry, ...step] = text.split(' ')
      this.#stored.set(entry, [...(this.#stored.get(entry) ?? []), step.join(' ')])
      return
    }
    const { operation, words, options, expected } = parse(text)
    this.options = options
    assert.equal(this.#perform(operation, words), expected)
    if (operation === 'log') this.log.length = 0
  }

  #perform(operation, words) {
    const perform = actions[operation] ?? queries[operation]
    assert.ok(perform, `${operation} is no operation`)
    try {
      return showValue(perform(this, ...words))
    } catch (error) {
      return showError(error)
    }
  }

  async #poll(operation, words, expected) {
    const matches = () => {
      if (this.#faults.length > 0 || this.#perform(operation, words) === expected) return true
      if (this.#collects) globalThis.gc()
      return false
    }
    // Whether or not it gives up, the step below says what was seen.
    await until(matches, LIMIT).catch(() => {})
    this.#stepAtOnce([operation, ...words, '->', expected].join(' '))
  }

  async #cancel(name) {
    const request = this.requests.get(name)
    request.controller.abort(CANCELLED)
    await request.ended
    if (request.state === 'held') actions.release(this, name)
  }

  async #drop(name) {
    assert.ok(this.objects.delete(name), `nothing is named ${name}`)
    this.#collects = true
    await setImmediate()
    globalThis.gc()
    await setImmediate()
  }
}
