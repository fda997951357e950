// The examples in the guide for AppViews, and in the READMEs, run as they are printed.
import assert from 'node:assert/strict'
import { exec, spawn } from 'node:child_process'
import { once } from 'node:events'
import { copyFileSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { launchBrowser } from '../support/browser.mjs'
import { CLAIMS, eventually, freePort, link, ownersBecome, proofFor, startWorld } from '../support/index.mjs'
import { logIn } from '../support/oauth-login.mjs'
import { installPackage } from '../support/package.mjs'
import { fetchByPublicNames } from '../support/public-names.mjs'

const PAGES = ['docs/library.md', 'README.md', 'packages/claims/README.md', 'crates/claims/README.md']
const inCheckout = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url))

let world, server, project, signer, alice, network
before(async () => {
  world = await startWorld()
  project = (await installPackage()).project
  ;[signer, alice] = await Promise.all(['signer', 'alice'].map(world.account))
  server = await world.serve({ signer })
  await link(world, server, alice, world.sites.gist({ owner: 'alice', ownerId: 7, content: alice.did }))
  await ownersBecome(server, 'alice', [alice])
  symlinkSync(inCheckout('tests/node_modules/@noble'), join(project, 'node_modules/@noble'))
  network = { plcUrl: world.plcUrl, pdsUrl: world.pdsUrl, serverUrl: server.url }
  globalThis.fetch = fetchByPublicNames(network)
})
after(() => world.stop())

function blocks(language, pages = PAGES) {
  const pattern = new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms')
  const found = pages.flatMap((page) => [...readFileSync(inCheckout(page), 'utf8').matchAll(pattern)])
  assert.ok(found.length > 0)
  return found.map(([, code]) => code)
}

function withRealNames(code) {
  return code
    .replaceAll('did:web:id.example.com', signer.did)
    .replaceAll('did:web:alice.example.com', alice.did)
    .replaceAll('alice.example.com', alice.handle)
}

let modules = 0
function load(code) {
  const path = join(project, `example${modules++}.mjs`)
  writeFileSync(path, withRealNames(code))
  return import(pathToFileURL(path))
}

const exported = async (name) => (await load(blocks('js').find((code) => code.includes(`function ${name}`))))[name]

test('each script finds Alice', async (t) => {
  for (const code of blocks('js').filter((code) => !code.includes('export '))) {
    const log = t.mock.method(console, 'log', () => {})
    await load(code)
    log.mock.restore()
    const printed = log.mock.calls.map((call) => call.arguments.join(' ')).join('\n')
    assert.match(printed, /github alice verified|is alice on github/, code)
    assert.doesNotMatch(printed, /undefined|null/)
  }
})

test('each curl command finds her', async () => {
  for (const line of blocks('sh', ['docs/library.md']).join('').trim().split('\n')) {
    const command = `${withRealNames(line).replace('https://id.example.com', server.url)} --silent --fail --noproxy '*'`
    assert.match((await promisify(exec)(command)).stdout, /"subject":"alice"/, line)
  }
})

test('the Rust examples are those that its tests run', () => {
  const tested = readFileSync(inCheckout('crates/claims/tests/verifier/guide.rs'), 'utf8')
  for (const code of blocks('rust')) assert.ok(tested.includes(code), code)
})

test('an app links an account under the OAuth scope that it is told, and its copy hears of that', async (t) => {
  const browser = await launchBrowser()
  t.after(() => browser.close())
  const bob = await world.account('bob')
  const session = await logIn(world, browser, bob, (await server.get('/api/signer')).json.scope)
  const copy = { matches: new Map([['stale', {}]]) }
  const holds = (subjects) =>
    eventually(() =>
      assert.deepEqual(
        [...copy.matches.values()].map(({ subject }) => subject),
        subjects,
      ),
    )
  const stop = new AbortController()
  t.after(() => stop.abort())
  const following = (await exported('keepCopy'))(copy, stop.signal)
  await holds(['alice'])

  const linkAccount = await exported('linkAccount')
  assert.match(await linkAccount(session, world.sites.gist({ owner: 'bob', content: 'nothing' })), /Post this/)
  assert.equal(await linkAccount(session, world.sites.gist({ owner: 'bob', content: proofFor(bob) })), 'Linked bob.')
  await holds(['alice', 'bob'])
  await bob.remove(CLAIMS, (await bob.list(CLAIMS))[0].uri.split('/').at(-1))
  await holds(['alice'])
  stop.abort()
  await following
})

test('the example app shows verified accounts, and keeps text as text', async (t) => {
  copyFileSync(inCheckout('packages/claims/example/app.mjs'), join(project, 'app.mjs'))
  const names = new URL('../support/public-names.mjs', import.meta.url)
  const preload = `globalThis.fetch = (await import('${names}')).fetchByPublicNames(${JSON.stringify(network)})`
  writeFileSync(join(project, 'preload.mjs'), preload)
  const env = { PORT: await freePort() }
  const app = spawn(process.execPath, ['--import', './preload.mjs', 'app.mjs', 'signer.test'], { cwd: project, env })
  t.after(() => app.kill())
  const address = String((await once(app.stdout, 'data'))[0]).trim()
  const page = async (handle) => (await fetch(`${address}/?${new URLSearchParams({ handle })}`)).text()
  assert.match(await page('@Alice.test'), /1 verified.*<li>alice on github</)
  assert.match(await page('nobody.test'), /no account has the handle/)
  assert.doesNotMatch(await page('"><script>'), /<script>/)
})
