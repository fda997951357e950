// `@selfsame/claims` as its users get it: packed, installed elsewhere, and run against the reference PDS.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { copyFileSync, readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { fileURLToPath } from 'node:url'
import { gzipSync } from 'node:zlib'
import { launchBrowser } from '../support/browser.mjs'
import { eventually, foreignSigner, link, ownersBecome, putClaim, runAs, startWorld } from '../support/index.mjs'
import { listen } from '../support/listen.mjs'
import { installPackage } from '../support/package.mjs'
import { outcomeOf, vectors } from '../support/vectors.mjs'

const here = (path) => fileURLToPath(new URL(path, import.meta.url))

let world, server, installed, claims, alice, other, options
before(async () => {
  world = await startWorld()
  installed = await installPackage()
  claims = installed.claims
  const signer = await world.account('signer')
  alice = await world.account('alice')
  other = await foreignSigner(await world.account('stranger'))
  await other.publish()
  server = await world.serve({ signer, args: ['--trust', `${other.did}=dns`] })
  const gist = (owner) => link(world, server, alice, world.sites.gist({ owner, content: alice.did }))
  await gist('alice')
  await world.run(['revoke', (await gist('revoked')).uri, '--data-dir', server.dataDir])
  await putClaim(other, alice, 'alice.example', { type: 'dns', claimUri: 'dns:alice.example' })
  await putClaim(other, alice, 'untrusted')
  await eventually(async () => assert.equal((await server.get('/api/claims/alice.test')).json.summary.verified, 2))
  await ownersBecome(server, 'alice', [alice])
  await ownersBecome(server, 'revoked', [])
  options = {
    plcDirectoryUrl: world.plcUrl,
    publicApiUrl: world.pdsUrl,
    trustedSigners: ['signer.test', `${other.did}=dns`],
  }
})
after(() => world.stop())

const inNode = (more) => ({ ...options, allowPrivateAddresses: true, ...more })
const essence = ({ did, handle, claims, summary }) => ({
  ...{ did, handle, summary },
  claims: claims.map((one) => ({ ...outcomeOf(one), uri: one.uri, identity: one.identity, claim: one.claim })),
})

test('it is small, complete, and depends on nothing', () => {
  const read = (path) => readFileSync(join(installed.folder, path))
  const scripts = installed.files.filter((path) => path.endsWith('.js'))
  assert.ok(scripts.reduce((bytes, path) => bytes + gzipSync(read(path)).length, 0) < 10_000)
  assert.deepEqual(
    Object.keys(JSON.parse(read('package.json'))).filter((key) => /dependencies/i.test(key)),
    ['devDependencies'],
  )
  assert.deepEqual(read('LICENSE'), readFileSync(here('../../LICENSE')))
  assert.ok(installed.files.includes('README.md'))
})

test('a strict TypeScript program and the example app check against its types', () => {
  copyFileSync(here('../support/consumer.ts'), join(installed.project, 'consumer.ts'))
  copyFileSync(here('../../packages/claims/example/app.mjs'), join(installed.project, 'app.mjs'))
  const strict = ['--noEmit', '--strict', '--exactOptionalPropertyTypes', '--target', 'es2022']
  const withNode = ['--checkJs', '--allowJs', '--types', 'node', '--typeRoots', here('../node_modules/@types')]
  for (const args of [
    ['--module', 'nodenext', '--lib', 'es2022', ...withNode, 'consumer.ts', 'app.mjs'],
    ['--module', 'preserve', '--moduleResolution', 'bundler', 'consumer.ts'],
  ]) {
    execFileSync(here('../node_modules/.bin/tsc'), [...strict, ...args], { cwd: installed.project, encoding: 'utf8' })
  }
})

test("in Node it gives the server's verdicts, however the account is written", async () => {
  const expected = essence((await server.get('/api/claims/alice.test')).json)
  assert.deepEqual(expected.claims.map(({ verdict }) => verdict).sort(), [
    'revoked',
    'untrusted',
    'verified',
    'verified',
  ])
  for (const typed of [
    'alice.test',
    ' @Alice.Test\n',
    '\u202ahttps://bsky.app/profile/alice.test?ref=share',
    'at://alice.test',
  ]) {
    assert.deepEqual(essence(await claims.getClaimsForHandle(typed, inNode())), expected, typed)
  }
  for (const typed of [alice.did, `bsky.app/profile/${encodeURIComponent(alice.did)}/post/1`]) {
    assert.deepEqual(essence(await claims.getClaimsForDid(typed, inNode())), { ...expected, handle: undefined })
  }
  for (const typed of ['', 'alice', 'alice@host.test', 'https://github.com/alice', '10.0.0.1']) {
    await assert.rejects(claims.getClaimsForHandle(typed, inNode()), { code: 'InvalidRequest' }, typed)
  }
  await assert.rejects(claims.getClaimsForHandle('alice.test', options), /not a public https address/)

  const trustedDids = await claims.resolveTrustedSignerDids([...options.trustedSigners, 'nobody.test'], inNode())
  assert.deepEqual([trustedDids.size, trustedDids.has(`${other.did}=dns`)], [2, true])
  for (const { uri, claim, verdict } of expected.claims) {
    const input = { did: alice.did, uri, rkey: '', claim }
    assert.equal((await claims.verifyClaim(input, inNode({ trustedDids, trustedSigners: [] }))).verdict, verdict)
  }
})

test('a handle has to be named back, and an account that is away has not lost its claims', async () => {
  const lying = (address, init) =>
    address.includes('resolveHandle') ? Response.json({ did: alice.did }) : fetch(address, init)
  await assert.rejects(claims.getClaimsForHandle('famous.test', inNode({ fetch: lying })), /does not use that handle/)
  await assert.rejects(claims.getClaimsForHandle('nobody.test', inNode()), { code: 'NotFound' })

  const bob = await world.account('bob')
  assert.deepEqual((await claims.getClaimsForDid(bob.did, inNode())).summary, { total: 0, verified: 0, failed: 0 })
  const { uri } = await link(world, server, bob, world.sites.gist({ owner: 'bob', content: bob.did }))
  await runAs(world, bob, ['retract', uri])
  assert.match((await claims.getClaimsForDid(bob.did, inNode())).claims[0].verdict, /retracted|revoked/)
  await bob.deactivate()
  await assert.rejects(claims.getClaimsForDid(bob.did, inNode()), { code: 'NotFound', message: /not active/ })
})

test('the client gives what the API does, in batches of any size', async () => {
  const client = claims.createClient({ serviceUrl: server.url })
  const found = await client.lookup({ type: 'github', subject: 'Alice' })
  assert.deepEqual(found, (await server.get('/api/lookup?q=github:alice')).json)
  const results = await client.lookupMany([
    ...Array(500).fill({ q: 'who knows' }),
    { type: 'github', accountId: found.matches[0].accountId },
  ])
  assert.deepEqual([results.length, results[0].error, results[500]], [501, 'InvalidRequest', found])
  const accounts = await client.accounts([...Array(500).fill('did:plc:nobody'), alice.did])
  assert.deepEqual([accounts.length, accounts[500].matches.length], [501, 2])
  await assert.rejects(client.changes({ cursor: '0.0.0.0' }), {
    name: 'SelfsameError',
    code: 'CursorExpired',
    status: 410,
  })

  // A database gives null for a cursor that has not been stored yet.
  assert.ok((await client.changes({ cursor: null })).changes.length > 0)

  const service = { serviceUrl: `${server.url}/` }
  assert.equal((await claims.reverseLookup('github', 'alice', service)).matches[0].did, alice.did)
  const refusal = await claims.reverseLookup('none', 'alice', service).catch((error) => error)
  assert.ok(refusal instanceof claims.ReverseLookupError)
  assert.deepEqual([refusal.name, refusal.code, refusal.status], ['ReverseLookupError', 'UnknownType', 400])
})

test('in Chromium it passes the vectors, judges a real repo and asks the server', async (t) => {
  const site = await listen(
    createServer((request, response) => {
      const isScript = request.url.endsWith('.js')
      response.setHeader('content-type', isScript ? 'text/javascript' : 'text/html')
      response.end(isScript ? readFileSync(join(installed.folder, 'dist/index.js')) : '')
    }),
  )
  const browser = await launchBrowser()
  t.after(() => Promise.all([browser.close(), site.stop()]))
  const page = await browser.newPage()
  await page.goto(`http://${site.address}`)
  const seen = await page.evaluate(
    async ({ options, serviceUrl, vectors, did }) => {
      const { createClient, getClaimsForHandle, verifyClaim } = await import('/claims.js')
      const judge = ({ trust = [vectors.trust], records: [{ uri, value }, ...keys] }) => {
        const fetch = async (address) => {
          const { host, pathname, searchParams: asked } = new URL(address)
          const id = host === 'plc.directory' ? pathname.slice(1) : `did:web:${host}`
          const service = [
            { id: '#atproto_pds', type: 'AtprotoPersonalDataServer', serviceEndpoint: 'https://a.example' },
          ]
          const src = `at://${asked.get('repo')}/${asked.get('collection')}/${asked.get('rkey')}`
          return Response.json(keys.find((key) => key.uri === src) ?? { id, service })
        }
        return verifyClaim({ did: uri.split('/')[2], uri, rkey: '', claim: value }, { trustedSigners: trust, fetch })
      }
      const client = createClient({ serviceUrl })
      return {
        judged: await Promise.all(vectors.cases.map(judge)),
        report: await getClaimsForHandle('alice.test', options),
        accounts: await client.accounts([did]),
        feed: (await client.follow().next()).value,
      }
    },
    { options, serviceUrl: server.url, vectors, did: alice.did },
  )
  assert.deepEqual(
    seen.judged.map(outcomeOf),
    vectors.cases.map(({ expect }) => expect),
  )
  assert.deepEqual(essence(seen.report), essence((await server.get('/api/claims/alice.test')).json))
  assert.equal(seen.accounts[0].matches.length, 2)
  assert.equal(seen.feed.changes.filter(({ match }) => match.did === alice.did).length, 2)
})
