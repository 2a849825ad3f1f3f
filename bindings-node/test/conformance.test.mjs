// Runs the scenarios that every language runs. conformance/README.md describes them.

import assert from 'node:assert/strict'
import { readFileSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { Scenario } from './conformance/scenario.mjs'
import { root, test } from './support.mjs'

const folder = join(root, 'conformance', 'scenarios')
const scenarios = []
for (const file of readdirSync(folder).filter((name) => name.endsWith('.txt'))) {
  for (const [index, text] of readFileSync(join(folder, file), 'utf8').split('\n').entries()) {
    if (text.startsWith('scenario ')) scenarios.push({ title: text, steps: [] })
    else if (text !== '' && !text.startsWith('#')) {
      scenarios.at(-1).steps.push({ text, place: `${file}:${index + 1}` })
    }
  }
}
assert.ok(scenarios.length > 0, `no scenario in ${folder}`)

for (const { title, steps } of scenarios) test(title, () => new Scenario().play(steps))
