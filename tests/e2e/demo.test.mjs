// What the demo tells a newcomer to try has to work.
import assert from 'node:assert/strict'
import { execFileSync, spawn } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { test } from 'node:test'
import { fileURLToPath } from 'node:url'
import { eventually } from '../support/index.mjs'

test("the demo's commands run as they are printed", async (t) => {
  const script = fileURLToPath(new URL('../demo.mjs', import.meta.url))
  const demo = spawn(process.execPath, [script], { stdio: ['ignore', 'pipe', 'inherit'] })
  t.after(() => demo.kill())
  let printed = ''
  for await (const chunk of demo.stdout) {
    printed += chunk
    if (printed.includes('Ctrl-C')) break
  }
  const commands = [...printed.matchAll(/^ {2}\$ (.*)/gm)].map(([, command]) => command)
  const run = (...lines) => execFileSync('bash', ['-ec', lines.join('\n')], { encoding: 'utf8', stdio: 'pipe' })
  assert.match(run(...commands), /@alice\.test.*verified: github alice.*"total":1/s)
  await eventually(() => assert.match(run(commands[0], 'selfsame lookup github newcomer'), /@newcomer\.test/))
})

test('the demo imports only the packages that are installed for it', () => {
  const { dependencies } = JSON.parse(readFileSync(new URL('../package.json', import.meta.url)))
  const files = new Set(['../demo.mjs', '../support/network-process.mjs'].map((file) => import.meta.resolve(file)))
  const packages = new Set()
  for (const file of files) {
    for (const [, name] of readFileSync(new URL(file), 'utf8').matchAll(/ from '(.+)'$/gm)) {
      if (name.startsWith('.')) files.add(new URL(name, file).href)
      else if (!name.startsWith('node:')) packages.add(name)
    }
  }
  assert.deepEqual([...packages].sort(), Object.keys(dependencies))
})
