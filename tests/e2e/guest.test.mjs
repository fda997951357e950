// We ask no more of other people's servers than we have to.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { after, before, test } from 'node:test'
import {
  backfilled,
  calls,
  eventually,
  foreignSigner,
  jsonReply,
  limitsLogins,
  link,
  metric,
  ownersBecome,
  proofFor,
  putClaim,
  startCluster,
  startProxy,
  startWorld,
  tempDir,
  together,
} from '../support/index.mjs'

let world, other, early
before(async () => {
  world = await startWorld()
  other = await foreignSigner(await world.account('stranger'))
  await other.publish()
  early = await world.account('early')
  await putClaim(other, early, 'early')
})
after(() => world.stop())

const backfill = (...more) =>
  world.run([
    'backfill',
    '--json',
    '--trust',
    other.did,
    '--data-dir',
    tempDir(),
    '--relay-url',
    world.relay.url,
    ...more,
  ])

function relayWith(t, habits) {
  Object.assign(world.relay, habits, { asked: [] })
  t.after(() => Object.assign(world.relay, { plain: false, hiccups: 0, extra: [] }))
}

test('a password that stops working is tried once, by all the parts together, while lookups go on', async (t) => {
  const [signer, user, logins] = [await world.account('locked'), await world.account('ursula'), []]
  const state = { revoked: false }
  const expiresTokens = async ({ headers }, forward) =>
    state.revoked && headers.authorization ? jsonReply(400, { error: 'ExpiredToken' }) : forward()
  const proxy = await startProxy(together(limitsLogins(logins), expiresTokens))
  t.after(proxy.stop)
  const server = await world.serve({ signer, args: proxy.flags })
  t.after(server.kill)
  const linkAs = (owner) => link(world, server, user, world.sites.gist({ owner, content: proofFor(user) }))
  await linkAs('ursula')
  const { uri } = await linkAs('regretted')
  await ownersBecome(server, 'regretted', [user])

  await signer.xrpc('com.atproto.server.revokeAppPassword', { body: { name: 'tests' } })
  state.revoked = true
  await world.run(['revoke', uri, '--data-dir', server.dataDir])
  await eventually(() => assert.ok(server.logs().match(/will be tried again/g).length >= 4))
  assert.equal(logins.length, 2)
  assert.equal(server.logs().match(/refused the signer's password.*SELFSAME_SIGNER_PASSWORD/g).length, 1)
  assert.equal(await metric(server, 'signer_login_refused'), 1)
  assert.equal((await server.get('/readyz')).status, 200)
  await ownersBecome(server, 'ursula', [user])
  await ownersBecome(server, 'regretted', [])

  // It did work, so it is no mistake in the settings.
  const restarted = await server.restart()
  t.after(restarted.kill)
  await ownersBecome(restarted, 'ursula', [user])
  assert.deepEqual([logins.length, await metric(restarted, 'signer_login_refused')], [2, 1])
})

test("one node's wait to log in does not stop another from renewing its tokens", async (t) => {
  const [signer, user, cluster] = [await world.account('paired'), await world.account('una'), await startCluster()]
  const expired = new Set()
  let latest
  const expiresTokens = async (request, forward) => {
    if (expired.has(request.headers.authorization)) return jsonReply(400, { error: 'ExpiredToken' })
    if (calls(request, 'repo.putRecord')) latest = request.headers.authorization
    return forward()
  }
  const proxy = await startProxy(together(limitsLogins([], { most: 1 }), expiresTokens))
  const options = { signer, env: cluster.env, args: proxy.flags }
  const first = await world.serve(options)
  t.after(() => Promise.all([first.kill(), proxy.stop(), cluster.stop()]))
  const { uri } = await link(world, first, user, world.sites.gist({ owner: 'una', content: proofFor(user) }))
  await ownersBecome(first, 'una', [user])
  await (await world.serve(options)).stop()

  expired.add(latest)
  await world.run(['revoke', uri], { env: cluster.env })
  await ownersBecome(first, 'una', [])
})

test('a supervisor that restarts a mistyped password does not have it sent again', async (t) => {
  const [signer, logins, dataDir] = [await world.account('mistyped'), [], tempDir()]
  const proxy = await startProxy(limitsLogins(logins))
  t.after(proxy.stop)
  const start = (appPassword) => world.serve({ signer: { ...signer, appPassword }, dataDir, args: proxy.flags })
  for (const _ of [1, 2, 3]) await assert.rejects(start('nope'), /code 2[\s\S]*was refused/)
  assert.equal(logins.length, 1)
  await (await start(signer.appPassword)).stop()

  const unit = readFileSync(new URL('../../deploy/selfsame.service', import.meta.url), 'utf8')
  assert.match(unit, /^RestartPreventExitStatus=2$/m)
})

test('a login waits for the reset time of a rate limit, across a restart', async (t) => {
  const [signer, times] = [await world.account('limited'), []]
  const reset = Math.ceil(Date.now() / 1000) + 8
  const proxy = await startProxy(async (request, forward) => {
    if (!calls(request, 'server.createSession')) return forward()
    times.push(Date.now() / 1000)
    return times.at(-1) < reset ? jsonReply(429, {}, { 'ratelimit-reset': reset }) : forward()
  })
  t.after(proxy.stop)
  const server = await (await world.serve({ signer, args: proxy.flags })).restart()
  t.after(server.kill)
  await eventually(async () => assert.equal(await metric(server, 'signer_ready'), 1))
  assert.ok(times.filter((time) => time < reset).length <= 1, `${times}`)
})

test("a handle that does not resolve for a moment is not taken for a mistake in the signer's settings", async (t) => {
  const signer = await world.account('blinking')
  const first = await world.serve({ signer })
  world.sites.set('https://blinking.test/.well-known/atproto-did', { status: 404 })
  t.after((await first.restart()).kill)
  await assert.rejects(world.serve({ signer: { ...signer, handle: 'blinkign.test' } }), /code 2/)
})

test('a passing 404 from the relay is asked again, and starts no read of every repo', async (t) => {
  relayWith(t, { hiccups: 3 })
  assert.partialDeepStrictEqual((await backfill()).json, { verified: 1 })
  assert.ok(!world.relay.asked.includes('listRepos'))
})

test('a relay that cannot list by collection has all its repos read, and the log says so', async (t) => {
  relayWith(t, { plain: true })
  const { json, stderr } = await backfill()
  assert.equal(json.verified, 1)
  assert.match(stderr, /cannot list repos by collection/)
})

test('more than a few thousand repos are read only with a flag', async (t) => {
  const extra = Array.from({ length: 6000 }, (_, n) => `did:web:repo${n}.example`)
  relayWith(t, { plain: true, extra })
  const asksRepos = () => world.sites.requests.some(({ url }) => url.startsWith('https://repo'))
  const { code, stderr } = await backfill()
  assert.deepEqual([code, /--read-all-repos/.test(stderr), asksRepos()], [2, true, false])

  const server = await world.serve({ env: { SELFSAME_READ_ALL_REPOS: '1' } })
  t.after(server.kill)
  await eventually(() => assert.ok(asksRepos()))
})

test('without the checker role, no outside service is asked about a proof', async (t) => {
  const audits = () => world.sites.requests.filter(({ url }) => url.endsWith('/gists/abc123')).length
  const before = audits()
  let server = await world.serve({ args: ['--trust', other.did, '--role', 'web,indexer'] })
  await ownersBecome(server, 'early', [early])
  await backfilled(server)
  await eventually(async () => assert.ok((await server.get('/readyz')).json.stream.state === 'following'))
  await server.stop()
  assert.equal(audits(), before)
  server = await server.restart({ args: ['--trust', other.did] })
  t.after(server.kill)
  await eventually(() => assert.equal(audits(), before + 1))
})
