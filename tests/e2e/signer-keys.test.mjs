// No single reply, and no move to another PDS, costs the signer a key.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import {
  calls,
  deniesRecords,
  eventually,
  ignoresSwaps,
  jsonReply,
  KEYS,
  link,
  metric,
  ownersBecome,
  proofFor,
  provesNothing,
  rkeyOf,
  startProxy,
  startWorld,
  together,
  verdictsBecome,
} from '../support/index.mjs'

let world
before(async () => {
  world = await startWorld()
})
after(() => world.stop())

const isKey = ({ url }) => url.includes(KEYS)
const jwks = async (signer) => (await signer.list(KEYS)).map(({ value }) => value.publicJwk)
const states = async ({ dataDir }) =>
  (await world.run(['keys', 'list', '--json', '--data-dir', dataDir])).json.keys.map(({ state }) => state)

async function linked(server, name) {
  const account = await world.account(name)
  const gist = world.sites.gist({ owner: name, content: proofFor(account) })
  const { uri } = await link(world, server, account, gist)
  await ownersBecome(server, name, [account])
  return Object.assign(account, { uri })
}

async function proxied(t, ...habits) {
  const proxy = await startProxy(together(...habits))
  t.after(proxy.stop)
  return proxy.flags
}

test('a false RecordNotFound withdraws no key, drops no claim and loses no revocation', async (t) => {
  const signer = await world.account('doubted')
  let server = await world.serve({ signer })
  const [kept, revoked] = [await linked(server, 'kept'), await linked(server, 'revoked')]
  const published = await jwks(signer)

  server = await server.restart({ args: await proxied(t, deniesRecords(isKey)) })
  t.after(server.kill)
  assert.deepEqual(await states(server), ['published'])
  await world.run(['revoke', revoked.uri, '--data-dir', server.dataDir])
  await verdictsBecome(server, revoked, ['revoked'])
  await ownersBecome(server, 'revoked', [])
  await ownersBecome(server, 'kept', [kept])
  await verdictsBecome(server, kept, ['verified'])
  assert.deepEqual(await jwks(signer), published)
})

test('a PDS that takes no swap and answers 401 for what is not there still gets revocations', async (t) => {
  const signer = await world.account('quirky')
  const refusal = jsonReply(400, { error: 'InvalidRequest', message: 'not supported yet' })
  let refusesRewrites = false
  const flags = await proxied(t, async (request, forward) => {
    const isRewrite = calls(request, 'repo.putRecord') && !('swapRecord' in request.json)
    if (request.json?.swapCommit || (refusesRewrites && isRewrite)) return refusal
    const reply = await forward()
    return calls(request, 'repo.getRecord') && `${reply.body}`.includes('RecordNotFound') ? { status: 401 } : reply
  })
  const server = await world.serve({ signer, args: flags })
  t.after(server.kill)
  const operate = (...args) => world.run([...args, '--data-dir', server.dataDir])
  const [first, second] = [await linked(server, 'fern'), await linked(server, 'sage')]
  await operate('revoke', first.uri)
  await verdictsBecome(server, first, ['revoked'])
  await eventually(async () => assert.ok((await signer.list('dev.keytrace.recipe')).length > 0))

  refusesRewrites = true
  await operate('revoke', second.uri)
  await ownersBecome(server, 'sage', [])
  const streams = ['--jetstream', world.bridge.v1Url, '--relay-url', world.relay.url]
  const why = /refuses the writes that revoking needs .*not supported yet/
  await eventually(async () => assert.match((await operate('doctor', '--signer', signer.did, ...streams)).stdout, why))
  await assert.rejects(linked(server, 'thyme'), why)

  await operate('keys', 'revoke', rkeyOf((await signer.list(KEYS))[0].uri))
  await verdictsBecome(server, second, ['invalid'])
})

test('a key is withdrawn only on a signed proof of absence from an active repo', async (t) => {
  const [signer, other] = [await world.account('proven'), await world.account('bystander')]
  let server = await world.serve({ signer })
  const user = await linked(server, 'holder')
  const otherRepo = await other.xrpc('com.atproto.sync.getRepo', { params: { did: other.did } })
  const wrongProof = async (request, forward) =>
    /sync\.get(Record|Repo)\?/.test(request.url) ? { status: 200, body: otherRepo } : forward()

  server = await server.restart({ args: await proxied(t, deniesRecords(isKey), wrongProof) })
  assert.deepEqual(await states(server), ['published'])
  await verdictsBecome(server, user, ['unknown'])
  await signer.deactivate()
  server = await server.restart({
    args: ['--signer', signer.did],
    signer: undefined,
    env: { SELFSAME_SIGNER_PASSWORD: signer.appPassword },
  })
  assert.deepEqual(await states(server), ['published'])
  await ownersBecome(server, 'holder', [user])

  // A PDS that proves no single record still serves the whole signed repo.
  await signer.activate()
  await signer.remove(KEYS, rkeyOf((await signer.list(KEYS))[0].uri))
  server = await server.restart({ args: await proxied(t, provesNothing), signer })
  t.after(server.kill)
  assert.deepEqual(await states(server), ['published', 'withdrawn'])
  await ownersBecome(server, 'holder', [])
})

test('a new database replaces no key on a PDS that ignores swaps, whatever else that PDS gets wrong', async (t) => {
  const signer = await world.account('restored')
  const first = await world.serve({ signer })
  const user = await linked(first, 'earlier')
  await first.stop()
  const noRepo = async (request, forward) => (calls(request, 'sync.getRepo') ? { status: 500 } : forward())

  for (const habits of [[], [deniesRecords(isKey)], [deniesRecords(isKey), provesNothing, noRepo]]) {
    const before = await jwks(signer)
    const server = await world.serve({ signer, args: await proxied(t, ignoresSwaps, ...habits) })
    await server.stop()
    assert.deepEqual((await jwks(signer)).slice(1), before)
  }
  assert.equal((await world.run(['verify', user.did, '--trust', signer.did])).code, 0)
})

test('a signer that moves to another PDS keeps its keys and revocations, and goes on signing', async (t) => {
  const [signer, other] = [await world.account('mover'), await world.startPds()]
  const server = await world.serve({ signer, env: { SELFSAME_SIGNER_PASSWORD: signer.password } })
  t.after(server.kill)
  const [stays, during, later] = [
    await linked(server, 'stays'),
    await linked(server, 'during'),
    await linked(server, 'later'),
  ]
  const revoke = async (account, name) => {
    await world.run(['revoke', account.uri, '--data-dir', server.dataDir])
    await ownersBecome(server, name, [])
  }
  const published = await jwks(signer)

  const finishMove = await world.beginMove(signer, other)
  await revoke(during, 'during')
  // Nothing on the stream tells the server.
  const moved = await world.bridge.lose(async () => {
    const account = await finishMove()
    await signer.deactivate()
    return account
  })
  const revocations = (count) =>
    eventually(async () => assert.equal((await moved.list(KEYS))[0].value.selfsameRevoked?.length, count))

  const newcomer = await linked(server, 'newcomer')
  await revocations(1)
  await revoke(later, 'later')
  await revocations(2)
  for (const account of [stays, newcomer]) await verdictsBecome(server, account, ['verified'])
  await ownersBecome(server, 'stays', [stays])
  assert.deepEqual([await jwks(moved), await states(server)], [published, ['published']])
  assert.equal(await metric(server, 'signer_ready'), 1)
})
