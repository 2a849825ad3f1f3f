// One small program, put through the bundlers and run by Bun.

import assert from 'node:assert/strict'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { execute, test } from '../support.mjs'
import { LIMIT, makeProject, requireTool, succeed, toolPath } from './project.mjs'

const OUTPUT = 'loaded,loaded a 1\nERR_GATE_INVALID_ARGUMENT\nERR_GATE_INVALID_ARGUMENT\n'
const project = makeProject({ 'app.js': 'app.js' })
const app = join(project, 'app.js')

async function esbuild(file, options) {
  const outfile = join(project, 'dist', file)
  const settings = { entryPoints: [app], bundle: true, platform: 'node', outfile }
  await requireTool('esbuild').build({ ...settings, ...options })
  return outfile
}

async function webpack(filename, options) {
  const output = { path: join(project, 'dist'), filename }
  const settings = { entry: app, target: 'node', mode: 'production', output }
  const stats = await promisify(requireTool('webpack'))({ ...settings, ...options })
  assert.ok(!stats.hasErrors() && !stats.hasWarnings(), stats.toString())
  return join(output.path, filename)
}

const bundled = {
  esbuild: () => esbuild('whole.js'),
  'esbuild, as a minified ES module,': () => esbuild('whole.mjs', { format: 'esm', minify: true }),
  webpack: () => webpack('packed.js'),
}

for (const [bundler, bundle] of Object.entries(bundled)) {
  test(
    `a bundle that ${bundler} put libgate in says to mark it external`,
    async () => {
      const { stderr } = await execute(process.execPath, [await bundle()])
      assert.match(
        stderr,
        /^Error: this copy of libgate has been bundled.*mark libgate as external/m,
      )
      assert.match(stderr, /code: 'ERR_GATE_NO_BINARY'/)
    },
    LIMIT,
  )
}

test(
  'bundles run with libgate external, as the message has it',
  async () => {
    const bundles = [
      await esbuild('external.js', { external: ['libgate'] }),
      await webpack('externals.js', { externals: { libgate: 'commonjs libgate' } }),
    ]
    for (const bundle of bundles)
      assert.equal(await succeed(project, process.execPath, [bundle]), OUTPUT)
  },
  LIMIT,
)

test('Bun, which has no v8.Serializer, shares values', async () => {
  const bun = toolPath('@oven/bun-linux-x64-baseline/bin/bun')
  assert.equal(await succeed(project, bun, ['--no-install', app]), OUTPUT)
})
