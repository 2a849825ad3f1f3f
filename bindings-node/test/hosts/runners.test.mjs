// Jest and Vitest, each of which loads libgate anew for every file.

import assert from 'node:assert/strict'
import { test } from '../support.mjs'
import { LIMIT, makeProject, succeed, toolPath } from './project.mjs'

const copies = (count, extension, fixture) =>
  Object.fromEntries(Array.from({ length: count }, (_, i) => [`${i}.test.${extension}`, fixture]))

function jest(files, ...options) {
  const command = ['--expose-gc', toolPath('jest/bin/jest.js'), '--runInBand', '--no-watchman']
  const settings = ['--transform={}', '--cacheDirectory=node_modules/.cache']
  return succeed(makeProject(files), process.execPath, [...command, ...settings, ...options])
}

for (const name of ['node', 'jsdom']) {
  const environment = `--env=${toolPath(`jest-environment-${name}/build/index.js`)}`

  test(
    `Jest passes in its ${name} environment, and finds no open handle`,
    async () => {
      const files = { 'suite.js': 'suite.js', ...copies(2, 'js', 'jest-suite.js') }
      const output = await jest(files, environment, '--detectOpenHandles')
      assert.match(output, /Tests: +12 passed, 12 total/)
      assert.doesNotMatch(output, /open handle/)
    },
    LIMIT,
  )

  test(
    `the contexts of ten files in Jest's ${name} environment are freed`,
    async () => {
      const files = {
        'reporter.js': 'jest-memory-reporter.js',
        ...copies(10, 'js', 'jest-leftovers.js'),
      }
      const output = await jest(files, environment, '--reporters=./reporter.js')
      assert.match(output, /contexts left: [01]\n/)
    },
    LIMIT,
  )
}

test(
  'Jest does report a wait that was left open',
  async () => {
    const output = await jest(
      { 'a.test.js': 'jest-open-wait.js' },
      '--detectOpenHandles',
      '--forceExit',
    )
    assert.match(output, /1 open handle[^]*libgate/)
  },
  LIMIT,
)

for (const pool of ['forks', 'threads', 'vmThreads', 'vmForks']) {
  test(
    `Vitest passes in its ${pool} pool`,
    async () => {
      const project = makeProject({
        'suite.js': 'suite.js',
        ...copies(2, 'mjs', 'vitest-suite.mjs'),
      })
      const command = [toolPath('vitest/vitest.mjs'), 'run', '--globals', '--maxWorkers=1']
      const output = await succeed(project, process.execPath, [...command, `--pool=${pool}`])
      assert.match(output, /Tests +12 passed \(12\)/)
    },
    LIMIT,
  )
}
