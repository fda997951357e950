// The index converges on the network, whatever happens.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import {
  backfilled,
  CLAIMS,
  commitEvent,
  eventually,
  foreignSigner,
  KEYS,
  metric,
  ownersBecome,
  putClaim,
  reverseLookup,
  startProxy,
  startWorld,
  tempDir,
  tid,
} from '../support/index.mjs'

let world, signer, signerAccount, args
before(async () => {
  world = await startWorld()
  signerAccount = await world.account('signer')
  signer = await foreignSigner(signerAccount)
  await signer.publish()
  args = ['--trust', signer.did]
})
after(() => world.stop())

async function serve(t, options) {
  const server = await world.serve({ args, ...options })
  t.after(server.kill)
  return server
}

async function claimant(name) {
  const account = await world.account(name)
  return Object.assign(account, await putClaim(signer, account, name))
}

const backfills = (server) => metric(server, 'backfills_total')

test('a first start reads the past, page by page, and a PDS that never answers holds up nobody', async (t) => {
  const accounts = [await claimant('early1'), await claimant('early2'), await claimant('early3')]
  const stuck = Array.from({ length: 40 }, (_, n) => `did:web:stuck${n}.example`)
  for (const did of stuck) {
    const service = [
      { id: '#atproto_pds', type: 'AtprotoPersonalDataServer', serviceEndpoint: 'https://tarpit.example' },
    ]
    world.sites.set(`https://${did.slice(8)}/.well-known/did.json`, { json: { id: did, service } })
  }
  world.sites.set('https://tarpit.example/xrpc/com.atproto.sync.getLatestCommit', { delay: 600_000 })
  Object.assign(world.relay, { extra: stuck, pageSize: 7 })
  t.after(() => Object.assign(world.relay, { extra: [], pageSize: 2000 }))

  const server = await serve(t)
  for (const account of accounts) await ownersBecome(server, account.record.identity.subject, [account])
  const backfill = await eventually(async () => {
    const { backfill } = (await server.get('/readyz')).json
    assert.equal(backfill.listed, 43)
    return backfill
  })
  assert.ok(backfill.queued > 20, 'the honest repos were read while most of the stuck ones were still waiting')
})

test('the backfill command reads one repo or all, and falls back to listRepos', async (t) => {
  const [account, dataDir] = [await claimant('byhand'), tempDir()]
  const backfill = (...more) =>
    world.run(['backfill', ...more, '--json', '--data-dir', dataDir, '--relay-url', world.pdsUrl])
  assert.deepEqual((await backfill('byhand.test', ...args)).json, { did: account.did, claims: 1, verified: 1 })
  await putClaim(signer, await world.account('byhand2'), 'byhand')
  const all = await backfill()
  assert.deepEqual([all.code, all.json.unreachable], [0, 0])
  world.sites.set('https://relay.example/xrpc/com.atproto.sync.listReposByCollection', {
    status: 403,
    json: { error: 'Forbidden' },
  })
  const refused = await world.run(['backfill', '--data-dir', tempDir(), '--relay-url', 'https://relay.example'])
  assert.deepEqual([refused.code, world.sites.requests.some(({ url }) => url.includes('listRepos?'))], [3, false])
  const offline = await serve(t, { dataDir, relay: world.sites.url })
  assert.equal((await reverseLookup(offline, 'github', 'byhand')).length, 2)
})

const SOURCES = {
  v1: (bridge) => ['--jetstream', bridge.v1Url],
  v2: (bridge) => ['--jetstream', bridge.v2Url],
  firehose: () => ['--firehose', world.firehoseUrl],
}
for (const [name, source] of Object.entries(SOURCES)) {
  test(`${name}: records and accounts are followed, across a restart`, async (t) => {
    let server = await serve(t, { source: source(world.bridge) })
    await backfilled(server)
    const subject = `live${name}`
    const account = await claimant(subject)
    await ownersBecome(server, subject, [account])
    for (const [away, back] of [
      [account.deactivate, account.activate],
      [account.takeDown, () => account.takeDown(false)],
    ]) {
      await away()
      await ownersBecome(server, subject, [])
      await back()
      await ownersBecome(server, subject, [account])
    }
    const handle = async () => (await server.get(`/api/lookup?q=github:${subject}`)).json.matches[0].handle
    assert.equal(await handle(), `${subject}.test`)
    await account.rename(`renamed${name}.test`)
    await eventually(async () => assert.equal(await handle(), `renamed${name}.test`))
    assert.doesNotMatch((await server.get('/metrics')).text, /unproven_commits|malformed_frames/)

    await server.stop()
    await account.remove(CLAIMS, account.rkey)
    await putClaim(signer, account, `${subject}-later`)
    server = await server.restart()
    t.after(server.kill)
    await ownersBecome(server, `${subject}-later`, [account])
    await ownersBecome(server, subject, [])
    assert.equal(await backfills(server), 0)
    await account.destroy()
    await ownersBecome(server, `${subject}-later`, [])
  })

  if (name === 'firehose') continue
  test(`${name}: a cursor older than the host keeps starts a backfill`, async (t) => {
    const bridge = await world.startBridge()
    let server = await serve(t, { source: source(bridge) })
    const gone = await claimant(`gone${name}`)
    await ownersBecome(server, `gone${name}`, [gone])
    await backfilled(server)
    await server.stop()
    await gone.remove(CLAIMS, gone.rkey)
    const missed = await claimant(`missed${name}`)
    await bridge.forget()
    server = await server.restart()
    t.after(server.kill)
    await ownersBecome(server, `missed${name}`, [missed])
    await ownersBecome(server, `gone${name}`, [])
  })
}

test('a firehose commit that its key did not sign is not believed, and the repo is read instead', async (t) => {
  const [account, stranger] = [await world.account('rotated'), await world.account('stranger')]
  const proxy = await startProxy((request, forward) => {
    if (request.url !== `/${account.did}`) return forward()
    return fetch(`${world.plcUrl}/${stranger.did}`).then(async (reply) => ({
      status: 200,
      body: (await reply.text()).replaceAll(stranger.did, account.did),
    }))
  })
  t.after(proxy.stop)
  const server = await serve(t, { source: SOURCES.firehose(), args: [...args, ...proxy.flags] })
  await backfilled(server)
  await putClaim(signer, account, 'rotated')
  await ownersBecome(server, 'rotated', [account])
  await eventually(async () => assert.match((await server.get('/metrics')).text, /^selfsame_unproven_commits_total 1/m))
})

test('a host that refuses or falls silent is left for the next, with nothing missed', async (t) => {
  const [first, second] = [await world.startBridge(), await world.startBridge()]
  const server = await serve(t, { source: [...SOURCES.v1(first), ...SOURCES.v2(second)] })
  await ownersBecome(server, 'before', [await claimant('before')])
  first.refuse()
  await ownersBecome(server, 'refused', [await claimant('refused')])
  first.refuse(false)
  second.mute()
  await ownersBecome(server, 'silent', [await claimant('silent')], { timeout: 60_000 })
  assert.equal(await backfills(server), 1)
})

test('junk is skipped, replays are harmless, sync reads the repo, and the cursor moves in quiet times', async (t) => {
  const bridge = await world.startBridge()
  const server = await serve(t, { source: SOURCES.v2(bridge) })
  const account = await claimant('replayed')
  const { rev } = await account.xrpc('com.atproto.sync.getLatestCommit', { params: { did: account.did } })
  await ownersBecome(server, 'replayed', [account])
  await backfilled(server)
  await account.remove(CLAIMS, account.rkey)
  await ownersBecome(server, 'replayed', [])
  for (const junk of ['', '{', '[]', '{"payload":{"seq":"x"}}', `${'['.repeat(100_000)}`]) bridge.inject(junk)
  bridge.inject(commitEvent(account.did, account.rkey, account.record, { rev }))
  bridge.inject(commitEvent(signer.did, signer.keyUri.split('/').at(-1), undefined, { collection: KEYS }))
  const phantom = await signer.claim({
    did: account.did,
    type: 'github',
    subject: 'phantom',
    claimUri: 'https://gist.github.com/a/1',
  })
  bridge.inject(commitEvent(account.did, tid(), phantom))
  await ownersBecome(server, 'phantom', [account])
  assert.deepEqual(await reverseLookup(server, 'github', 'replayed'), [])

  await account.put('app.example.note', tid(), {})
  bridge.inject({ did: account.did, kind: 'sync', sync: { did: account.did } })
  await ownersBecome(server, 'phantom', [])

  const lag = async () => (await server.get('/readyz')).json.stream.lagSeconds
  await eventually(async () => assert.ok((await lag()) > 3))
  bridge.inject({ did: 'did:plc:somebodyelse', kind: 'identity', identity: { did: 'did:plc:somebodyelse' } })
  await eventually(async () => assert.ok((await lag()) < 3))
})

test('a late, unreachable or deleted key, and changed trust, bring fresh verdicts', async (t) => {
  let down = false
  const proxy = await startProxy(async (request, forward) =>
    down && request.url.includes(KEYS) ? { status: 503 } : forward(),
  )
  t.after(proxy.stop)
  let server = await serve(t, { args: [...args, ...proxy.flags] })
  const [late, account] = [await foreignSigner(signerAccount, { rkey: 'late' }), await world.account('waiting')]
  await putClaim(late, account, 'waiting')
  await putClaim(signer, account, 'behind')
  await ownersBecome(server, 'behind', [account])
  assert.deepEqual(await reverseLookup(server, 'github', 'waiting'), [])
  await late.publish()
  await ownersBecome(server, 'waiting', [account])

  down = true
  await late.unpublish()
  await eventually(async () =>
    assert.partialDeepStrictEqual(await reverseLookup(server, 'github', 'waiting'), [{ recheckSuggested: true }]),
  )
  down = false
  await ownersBecome(server, 'waiting', [])

  for (const [types, owners] of [
    ['dns', []],
    ['dns,github', [account]],
  ]) {
    server = await server.restart({ args: ['--trust', `${signer.did}=${types}`] })
    t.after(server.kill)
    await ownersBecome(server, 'behind', owners)
  }
})

test('a repo has at most 1,000 claims in the index', async (t) => {
  const bridge = await world.startBridge()
  const server = await serve(t, { source: SOURCES.v1(bridge) })
  // No PDS holds these accounts, so a backfill that found them in the index would hide them.
  await backfilled(server)
  const did = 'did:plc:flood'
  const claim = (subject, owner = did) =>
    signer.claim({ did: owner, type: 'github', subject, claimUri: 'https://gist.github.com/a/1' })
  const [first, second] = [await claim('flood-a'), await claim('flood-b')]
  for (let n = 0; n < 1100; n++) bridge.inject(commitEvent(did, tid(), n % 2 ? first : second))
  bridge.inject(commitEvent('did:plc:after', tid(), await claim('after-flood', 'did:plc:after')))
  await ownersBecome(server, 'after-flood', [{ did: 'did:plc:after' }])
  await eventually(async () => {
    const [a, b] = [await reverseLookup(server, 'github', 'flood-a'), await reverseLookup(server, 'github', 'flood-b')]
    assert.equal(a.length + b.length, 1000)
  })
  const page = (await server.get('/api/lookup?q=github:flood-a&limit=3')).json
  const next = (await server.get(`/api/lookup?q=github:flood-a&limit=3&cursor=${page.cursor}`)).json
  assert.deepEqual([page.total, new Set([...page.matches, ...next.matches].map(({ claim }) => claim)).size], [500, 6])
})
