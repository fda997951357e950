// Our signature means that the proof is still there.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import { tablesMentioning } from '../support/database.mjs'
import {
  CLAIMS,
  eventually,
  KEYS,
  lexicons,
  link,
  metric,
  ownersBecome,
  pgpKey,
  postedIn,
  proofFor,
  rkeyOf,
  runAs,
  startWorld,
  verdictsBecome,
} from '../support/index.mjs'

let world, signer, server
before(async () => {
  world = await startWorld()
  signer = await world.account('signer')
  server = await world.serve({
    signer,
    args: ['--recheck-interval', '2s', '--revoke-after', '2s'],
    env: { SELFSAME_GITHUB_TOKEN: 't' },
  })
})
after(() => world.stop())

async function linked(name) {
  const account = await world.account(name)
  world.dns.txt(`${name}.example`, [account.did])
  const result = await link(world, server, account, `${name}.example`)
  const owners = (accounts) => ownersBecome(server, `${name}.example`, accounts, { type: 'dns' })
  await owners([account])
  return { account, owners, ...result }
}

const operate = (...args) => world.run([...args, '--data-dir', server.dataDir, '--json'])
const matches = async (query) => (await server.get(`/api/lookup?${query}`)).json.matches

test('a proof that has gone is revoked for every reader, and an outage revokes nothing', async () => {
  const [gone, down] = [await linked('gone'), await linked('down')]
  world.dns.fail('down.example')
  world.dns.remove('gone.example')
  await verdictsBecome(server, gone.account, ['revoked'])
  await gone.owners([])
  assert.match((await world.run(['verify', 'gone.test', '--trust', signer.did])).stdout, /revoked: dns gone.example/)
  lexicons().assertValidRecord(KEYS, (await signer.list(KEYS))[0].value)
  await down.owners([down.account])
  assert.match((await server.get('/metrics')).text, /selfsame_rechecks_total\{service="dns",outcome="unreachable"\}/)

  world.dns.txt('gone.example', [gone.account.did])
  await link(world, server, gone.account, 'gone.example')
  await gone.owners([gone.account])
})

test('a retraction is revoked, so an old copy of the record does not bring it back', async () => {
  const { account, owners, uri, record } = await linked('regret')
  assert.equal((await runAs(world, account, ['retract', 'dns', 'nothing.example'])).code, 1)
  assert.equal((await runAs(world, account, ['retract', 'Regret.Example'])).code, 0)
  await verdictsBecome(server, account, ['revoked'])
  await account.put(CLAIMS, rkeyOf(uri), record)
  await verdictsBecome(server, account, ['revoked'])
  await owners([])
  assert.equal((await runAs(world, account, ['unlink', uri])).code, 0)
  assert.deepEqual(await account.list(CLAIMS), [])
})

test("one bad answer from a fediverse handle's own domain revokes nothing", async () => {
  const account = await world.account('toot')
  const id = 'https://social.example/users/toot'
  const json = {
    subject: 'acct:toot@home.example',
    links: [{ rel: 'self', type: 'application/activity+json', href: id }],
  }
  let asked = 0
  world.sites.set(id, {
    headers: { 'content-type': 'application/activity+json' },
    json: { id, type: 'Person', preferredUsername: 'toot', summary: account.did },
  })
  world.sites.set('https://social.example/.well-known/webfinger', { json })
  world.sites.set('https://home.example/.well-known/webfinger', () =>
    ++asked === 2 ? { body: 'Back soon' } : { json },
  )
  await link(world, server, account, id)
  await eventually(() => assert.ok(asked > 3))
  await ownersBecome(server, 'toot@home.example', [account], { type: 'activitypub' })
})

test('a revoked key ends its claims for good, whoever finds it, and an outage does not bring them back', async (t) => {
  const [keeper, thief, idler] = await Promise.all(['keeper', 'robber', 'idler'].map((name) => world.account(name)))
  const [key, other] = [pgpKey(t), pgpKey(t)]
  const vks = ({ fingerprint }) => `https://keys.openpgp.org/vks/v1/by-fingerprint/${fingerprint}`
  const post = (key, account) => postedIn(world, 'pgp', key.proof(account) + key.export())
  const stolen = post(key, thief)
  const slow = await world.serve({ signer: await world.account('daily') })
  await link(world, slow, keeper, post(key, keeper))
  await link(world, server, idler, post(other, idler))
  for (const revoked of [key, other]) {
    revoked.revoke()
    world.sites.set(vks(revoked), { body: revoked.export() })
  }
  const linkStolen = async () => (await runAs(world, thief, ['link', stolen, '--server', slow.url])).code
  assert.notEqual(await linkStolen(), 0)
  await verdictsBecome(slow, keeper, ['revoked'])
  await verdictsBecome(server, idler, ['revoked'])

  for (const status of [503, 404]) {
    world.sites.set(vks(key), { status })
    assert.notEqual(await linkStolen(), 0)
  }
  assert.match((await server.get('/@idler.test/feed.atom')).text, /the key that it names has been revoked/)
  await slow.stop()
})

test('a proof that cannot be read is called unchecked, and a deleted claim is revoked and forgotten', async () => {
  const [walled, leaver] = [await linked('walled'), await linked('leaver')]
  world.dns.fail('walled.example')
  assert.equal((await runAs(world, leaver.account, ['unlink', leaver.uri])).code, 0)
  await eventually(async () => assert.ok(await metric(server, 'revocations_total{reason="abandoned"}')))
  assert.deepEqual(tablesMentioning(server, /leaver\.example/), [])
  await leaver.account.put(CLAIMS, 'copy', leaver.record)
  await verdictsBecome(server, leaver.account, ['revoked'])

  await eventually(async () => assert.equal((await matches('q=dns:walled.example'))[0].proof, 'unchecked'))
  assert.match((await server.get('/@walled.test')).text, /We have not been able to read the proof since/)
  assert.match((await server.get('/@walled.test/feed.atom')).text, /term="unread"/)
  await walled.owners([walled.account])
})

test('the operator can revoke a claim or a whole day', async () => {
  const [one, two] = [await linked('one'), await linked('two')]
  assert.equal((await operate('revoke', 'dns:never.example')).code, 1)
  assert.deepEqual((await operate('revoke', one.uri)).json, { revoked: 1 })
  await one.owners([])
  await two.owners([two.account])

  const [key] = (await operate('keys', 'list')).json.keys
  assert.partialDeepStrictEqual(key, { state: 'published', privateKeyHeld: true })
  assert.equal((await operate('keys', 'revoke', '1999-01-01')).code, 1)
  assert.partialDeepStrictEqual((await operate('keys', 'revoke', key.day)).json.keys, [
    { state: 'withdrawn', privateKeyHeld: false },
  ])
  await two.owners([])
  await link(world, server, two.account, 'two.example')
  await two.owners([two.account])
})

/** Serves gists as GitHub does: with a count of what remains, which an authorised 304 leaves as it is. */
function limitedGithub(limit) {
  const github = { counted: 0, unchanged: 0, refused: 0 }
  const reset = Math.floor(Date.now() / 1000) + 3600
  github.gist = (owner, content) => {
    const url = world.sites.gist({ owner, content })
    const json = { owner: { login: owner, id: 1 }, files: { 'proof.md': { content } } }
    world.sites.set(world.sites.gistApi(url), ({ headers }) => {
      const status = github.counted === limit ? 403 : headers['if-none-match'] === 'W/"1"' ? 304 : 200
      if (status === 403) github.refused++
      else if (status === 304 && headers.authorization) github.unchanged++
      else github.counted++
      const limits = { 'x-ratelimit-remaining': limit - github.counted, 'x-ratelimit-reset': reset }
      return { status, headers: { etag: 'W/"1"', ...limits }, ...(status === 200 && { json }) }
    })
    return url
  }
  return github
}

test('a re-check of a gist that has not changed costs nothing of the hourly limit', async () => {
  const account = await world.account('steady')
  const github = limitedGithub(5000)
  const gist = github.gist('steady', proofFor(account))
  await link(world, server, account, gist)
  await eventually(() => assert.ok(github.unchanged >= 2))
  assert.equal(github.counted, 2)
  assert.equal((await matches('q=github:steady'))[0].proof, 'confirmed')
})

test("a visitor cannot spend GitHub's allowance, and the operator is told when it is too small", async () => {
  const args = ['--recheck-interval', '2s']
  const own = await world.serve({ signer: await world.account('tokenless'), args })
  const account = await world.account('latecomer')
  const github = limitedGithub(60)
  const check = async (claimUri) => (await own.post('/api/check', { claimUri, did: account.did })).json
  const gist = github.gist('latecomer', proofFor(account))
  const repeats = await Promise.all(Array.from({ length: 10 }, () => check(gist)))
  assert.deepEqual([...new Set([...repeats, await check(gist)].map(({ outcome }) => outcome))], ['confirmed'])
  assert.equal(github.counted, 1)

  let last
  for (let n = 0; n < 70; n++) last = await check(github.gist(`visited${n}`, 'nothing'))
  assert.match(last.hint, /try again in \d+ s/)
  await link(world, own, account, gist)
  await eventually(async () => assert.ok(await metric(own, 'rechecks_total{service="github",outcome="confirmed"}')))
  assert.equal(github.refused, 0)

  const advice = /Re-checks at github cannot keep up.*Set SELFSAME_GITHUB_TOKEN/
  await eventually(async () => assert.match((await own.get('/status')).text, advice))
  assert.equal((await own.get('/readyz')).json.rechecks.behind[0].setting, 'SELFSAME_GITHUB_TOKEN')
  const streams = ['--jetstream', world.bridge.v1Url, '--relay-url', world.relay.url]
  assert.match((await world.run(['doctor', '--data-dir', own.dataDir, ...streams, ...args])).stdout, advice)
  await own.stop()
})
