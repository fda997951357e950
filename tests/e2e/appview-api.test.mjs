// The routes that an AppView lives on: by DID, by stable id, and the feed of changes.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import {
  CLAIMS,
  commitEvent,
  eventually,
  foreignSigner,
  keepCopy,
  link,
  ownersBecome,
  proofFor,
  putClaim,
  startWorld,
  tempDir,
} from '../support/index.mjs'

let world, server, signer, other, alice, bob, aliceClaim
before(async () => {
  world = await startWorld()
  ;[signer, alice, bob] = await Promise.all(['signer', 'alice', 'bob'].map(world.account))
  other = await foreignSigner(await world.account('stranger'))
  await other.publish()
  server = await world.serve({ signer, args: ['--trust', other.did] })
  aliceClaim = await link(world, server, alice, world.sites.gist({ owner: 'alice', ownerId: 7, content: alice.did }))
  await putClaim(other, bob, 'bob', { type: 'unheard-of' })
  await ownersBecome(server, 'alice', [alice])
  await ownersBecome(server, 'bob', [bob], { type: 'unheard-of' })
})
after(() => world.stop())

const lookup = async (query) => (await server.get(`/api/lookup?${new URLSearchParams(query)}`)).json
const operate = (...args) => world.run([...args, '--data-dir', server.dataDir])

test('DIDs are answered in order, with the matches of a lookup', async () => {
  const { matches } = await lookup({ q: 'github:alice' })
  const dids = ['did:plc:nobody', ` ${alice.did.toUpperCase()}\n`, 'alice.test', alice.did]
  const { results } = (await server.post('/api/accounts', { dids })).json
  assert.deepEqual(results, [
    { did: 'did:plc:nobody', matches: [] },
    { did: alice.did, matches },
    { did: 'alice.test', matches: [], error: 'InvalidRequest', message: results[2].message },
    { did: alice.did, matches },
  ])
  const inQuery = (list) => server.get(`/api/accounts?${new URLSearchParams(list.map((did) => ['did', did]))}`)
  assert.deepEqual((await inQuery(dids)).json.results, results)

  const many = (count) => Array(count).fill(alice.did)
  assert.equal((await inQuery(many(500))).json.results.length, 500)
  for (const refused of [inQuery(many(501)), inQuery([]), server.post('/api/accounts', { dids: 'one' })]) {
    assert.equal((await refused).json.error, 'InvalidRequest')
  }
  assert.deepEqual((await server.post('/api/accounts', { dids: [] })).json, { results: [] })
})

test('a stable id finds its account, and nobody who only says that they have it', async () => {
  const byName = await lookup({ q: 'github:alice' })
  assert.equal(byName.matches[0].accountId, '7')
  assert.deepEqual(await lookup({ type: 'GitHub', accountId: ' 7 ' }), byName)
  const queries = [{ type: 'github', accountId: 7 }, { q: 'github:alice' }, { type: 'twitter', accountId: '7' }]
  assert.deepEqual((await server.post('/api/lookup', { queries })).json.results, [
    byName,
    byName,
    { total: 0, matches: [] },
  ])
  for (const query of [{ accountId: 7 }, { type: 'gitlab', accountId: 7 }]) {
    assert.equal((await lookup(query)).error, 'InvalidRequest')
  }
  assert.deepEqual(await lookup({ type: 'github', subject: 'alice', accountId: 7 }), byName)
  assert.equal((await lookup({ q: 'github:alice', accountId: 8 })).total, 0)

  // Each of two servers has a user 7.
  const owners = { 'one.example': await world.account('sam1'), 'two.example': await world.account('sam2') }
  for (const [host, owner] of Object.entries(owners)) {
    const user = { id: 7, username: 'sam', bio_raw: owner.did, bio_cooked: owner.did }
    world.sites.set(`https://${host}/u/sam.json`, { json: { user } })
    await link(world, server, owner, `https://${host}/u/sam`, '--type', 'discourse')
  }
  await eventually(async () => assert.equal((await lookup({ q: 'discourse:sam@two.example' })).total, 1))
  const { matches } = await lookup({ type: 'discourse', accountId: '7@one.example' })
  assert.deepEqual(
    matches.map(({ did, accountId }) => [did, accountId]),
    [[owners['one.example'].did, '7@one.example']],
  )

  // Another signer's claim has an id only once we have looked for ourselves.
  const claimUri = world.sites.gist({ owner: 'audited', ownerId: 8, content: proofFor(bob) })
  const { rkey } = await putClaim(other, bob, 'audited', { claimUri, identity: { accountId: '7' } })
  await eventually(async () => assert.equal((await lookup({ type: 'github', accountId: 8 })).matches[0].did, bob.did))
  assert.deepEqual(await lookup({ type: 'github', accountId: 7 }), byName)
  await Promise.all([bob.remove(CLAIMS, rkey), ...Object.values(owners).map((owner) => owner.deactivate())])
})

test('reads can be revalidated, and nothing else is cached', async () => {
  for (const path of [
    '/api/lookup?q=github:alice',
    `/api/accounts?did=${alice.did}`,
    `/api/claims/${alice.did}`,
    '/xrpc/dev.keytrace.reverseLookup?type=github&subject=alice',
  ]) {
    const { headers, text } = await server.get(path)
    const tag = headers.get('etag')
    assert.equal(headers.get('cache-control'), 'public, max-age=10')
    const again = await server.get(path, { headers: { 'if-none-match': `"other", W/${tag}` } })
    assert.deepEqual([again.status, again.text, again.headers.get('etag')], [304, '', tag])
    assert.equal(again.headers.get('access-control-allow-origin'), '*')
    assert.equal((await server.get(path, { headers: { 'if-none-match': '"other"' } })).text, text)
    assert.equal((await fetch(server.url + path, { method: 'HEAD' })).headers.get('etag'), tag)
  }
  const tagOf = async (name) => (await server.get(`/api/lookup?q=github:${name}`)).headers.get('etag')
  assert.notEqual(await tagOf('alice'), await tagOf('nobody'))
  for (const path of ['/api/lookup', '/api/changes']) {
    assert.equal((await server.get(path)).headers.get('cache-control'), 'no-store')
  }
})

test('verdicts say whether to ask again', async () => {
  const unpublished = await foreignSigner({ did: other.did }, { rkey: 'never' })
  const kindOf = async (record) => (await server.post('/api/validate', { did: bob.did, record })).json
  const claim = { did: bob.did, type: 'dns', subject: 'a.example', claimUri: 'dns:a.example' }
  assert.ok(!('failureKind' in (await kindOf(await other.claim(claim)))))
  assert.equal((await kindOf(await unpublished.claim(claim))).failureKind, 'terminal')
})

test('a wait ends with news, with its time, or when the server stops', async () => {
  const copy = keepCopy()
  await copy.becomes(server, ['alice', 'bob'])
  assert.deepEqual(await copy.read(server, { wait: 0.3 }), [])

  const news = copy.read(server, { wait: 1000 })
  assert.equal(await Promise.race([news, sleep(300, 'waiting')]), 'waiting')
  // It is another process that writes this.
  await operate('block', bob.did)
  assert.deepEqual(
    (await news).map(({ op, claim }) => [op, claim.split('/')[2]]),
    [['remove', bob.did]],
  )
  await operate('unblock', bob.did)
  await copy.becomes(server, ['alice', 'bob'])

  const last = copy.read(server, { wait: 50 })
  await sleep(300)
  server = await server.restart()
  assert.deepEqual(await last, [])
  for (const query of ['cursor=junk', 'cursor=1.1.0.1', 'wait=-1', 'wait=NaN', 'wait=soon']) {
    assert.equal((await server.get(`/api/changes?${query}`)).json.error, 'InvalidRequest', query)
  }
})

test('a copy follows a new handle, a deactivation, a revocation, a crash and a change of trust', async () => {
  const copy = keepCopy()
  await copy.becomes(server, ['alice', 'bob'])
  await alice.rename('alicia.test')
  await eventually(async () => {
    await copy.becomes(server, ['alice', 'bob'])
    assert.equal(copy.matches.get(aliceClaim.uri).handle, 'alicia.test')
  })
  await bob.deactivate()
  await copy.becomes(server, ['alice'])
  await server.kill()
  await bob.activate()
  server = await server.restart()
  await copy.becomes(server, ['alice', 'bob'])
  server = await server.restart({ args: [] })
  await copy.becomes(server, ['alice'])
  server = await server.restart({ args: ['--trust', other.did] })
  await operate('revoke', aliceClaim.uri)
  await copy.becomes(server, ['bob'])

  const [file, dataDir] = [join(tempDir(), 'backup'), tempDir()]
  await operate('backup', file)
  await world.run(['restore', file, '--new-secret', '--data-dir', dataDir])
  server = await server.restart({ dataDir })
  const { status, json } = await server.get(`/api/changes?cursor=${copy.cursor}&wait=50`)
  assert.deepEqual([status, json.error], [410, 'CursorExpired'])
  assert.match(json.message, /before a restore.*start again with no cursor/)
  await keepCopy().becomes(server, ['bob'])
})

test('one author can neither have a batch refused nor keep it waiting twice', async () => {
  const did = 'did:web:slow.example'
  world.sites.set('https://slow.example/.well-known/did.json', { delay: 60_000 })
  const record = await other.claim({ did, type: 'unheard-of', subject: 'many', claimUri: 'https://a.example' })
  for (let n = 0; n < 101; n++) world.bridge.inject(commitEvent(did, `r${n}`, record))
  await ownersBecome(server, 'many', Array(101).fill({ did }), { type: 'unheard-of' })

  const ask = async (dids) => (await server.post('/api/accounts', { dids })).json.results
  const [alone] = await ask([did])
  assert.deepEqual([alone.matches.length, alone.truncated, alone.matches[0].handle], [101, undefined, null])
  const asked = () => world.sites.requests.filter(({ url }) => url.includes('slow.example')).length
  const before = asked()
  const [crowded, honest] = await ask([did, ...Array(499).fill(bob.did)])
  assert.deepEqual([crowded.matches.length, crowded.truncated, honest.matches.length], [100, true, 1])
  assert.equal(asked(), before)
})
