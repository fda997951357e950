// The index mends what the stream loses, and takes nobody's single word for a loss.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import {
  backfilled,
  CLAIMS,
  calls,
  commitEvent,
  eventually,
  foreignSigner,
  jsonReply,
  metric,
  ownersBecome,
  putClaim,
  reverseLookup,
  startProxy,
  startRelayFirehose,
  startWorld,
  tid,
} from '../support/index.mjs'

const MINUTE = 60_000
const OFTEN = { SELFSAME_COMPARE_INTERVAL: '2s' }

let world, signer, args
before(async () => {
  world = await startWorld()
  signer = await foreignSigner(await world.account('signer'))
  await signer.publish()
  args = ['--trust', signer.did]
})
after(() => world.stop())

async function serve(t, options) {
  const server = await world.serve({ args, ...options })
  t.after(server.kill)
  await backfilled(server)
  return server
}

async function claimant(name) {
  const account = await world.account(name)
  return Object.assign(account, await putClaim(signer, account, name))
}

const backfill = (server, ...more) =>
  world.run(['backfill', ...more, '--data-dir', server.dataDir, '--relay-url', world.relay.url])
const jetstreams = (...urls) => urls.flatMap((url) => ['--jetstream', url])

test("a relay's takedown holds through every read of the PDS, until the relay lifts it", async (t) => {
  const [held, unseen] = [await claimant('held'), await claimant('unseen')]
  await world.relay.takeDown(unseen.did)
  const server = await serve(t)
  await ownersBecome(server, 'held', [held])
  assert.deepEqual(await reverseLookup(server, 'github', 'unseen'), [])

  await world.relay.takeDown(held.did)
  await ownersBecome(server, 'held', [])
  await backfill(server)
  world.relay.hiccups = 10
  await backfill(server, held.did)
  world.relay.hiccups = 0
  await world.run(['backfill', '--data-dir', server.dataDir, '--relay-url', world.pdsUrl])
  assert.deepEqual(await reverseLookup(server, 'github', 'held'), [])

  for (const account of [held, unseen]) {
    await world.relay.takeDown(account.did, false)
    await ownersBecome(server, account.record.identity.subject, [account])
  }
})

test('a PDS cannot get ahead of a takedown by dating its own events in the future', async (t) => {
  const server = await serve(t, { source: jetstreams(world.bridge.v2Url) })
  const { did } = await claimant('ahead')
  await ownersBecome(server, 'ahead', [{ did }])
  const time = new Date(Date.now() + 9 * MINUTE).toISOString()
  world.bridge.inject({ did, kind: 'account', account: { did, active: true, time } })
  await ownersBecome(server, 'marker', [await claimant('marker')])
  await backfilled(server)
  await world.relay.takeDown(did)
  await ownersBecome(server, 'ahead', [])
})

test('one wrong answer from a PDS erases nothing', async (t) => {
  const proxy = await startProxy()
  t.after(proxy.stop)
  const account = await claimant('misread')
  const server = await serve(t, { args: [...args, ...proxy.flags] })
  await ownersBecome(server, 'misread', [account])

  proxy.around = async (request, forward) =>
    calls(request, 'repo.listRecords') ? jsonReply(200, { records: [] }) : forward()
  assert.equal((await backfill(server, account.did, ...proxy.flags)).code, 3)
  await ownersBecome(server, 'misread', [account])

  proxy.around = async ({ url }, forward) =>
    url.startsWith('/xrpc/') ? jsonReply(400, { error: 'RepoNotFound' }) : forward()
  await backfill(server, account.did, ...proxy.flags)
  await ownersBecome(server, 'misread', [])
  await backfill(server, account.did)
  await ownersBecome(server, 'misread', [account])
})

test('a revision from the future does not put a repo beyond mending', async (t) => {
  const account = await claimant('hasty')
  const server = await serve(t)
  await ownersBecome(server, 'hasty', [account])
  const proxy = await startProxy(async (request, forward) =>
    calls(request, 'sync.getLatestCommit') ? jsonReply(200, { cid: 'a', rev: '7777777777777' }) : forward(),
  )
  t.after(proxy.stop)
  await backfill(server, account.did, ...proxy.flags)
  await account.remove(CLAIMS, account.rkey)
  await backfill(server, account.did)
  await ownersBecome(server, 'hasty', [])
})

test('events that are lost without a sign are mended by the rotation, with no backfill', async (t) => {
  const bridge = await world.startBridge()
  const names = ['deleter', 'adder', 'leaver', 'returner', 'banned', 'pardoned']
  const [deleter, adder, leaver, returner, banned, pardoned] = await Promise.all(names.map(claimant))
  const server = await serve(t, { source: jetstreams(bridge.v1Url), env: OFTEN })
  await returner.deactivate()
  await world.relay.takeDown(pardoned.did)
  for (const name of ['returner', 'pardoned']) await ownersBecome(server, name, [])

  await bridge.lose(async () => {
    await deleter.remove(CLAIMS, deleter.rkey)
    await putClaim(signer, adder, 'added')
    await leaver.deactivate()
    await returner.activate()
    await world.relay.takeDown(banned.did)
    await world.relay.takeDown(pardoned.did, false)
  })
  const expected = { deleter: [], added: [adder], leaver: [], returner: [returner], banned: [], pardoned: [pardoned] }
  for (const [name, owners] of Object.entries(expected)) await ownersBecome(server, name, owners)
  assert.equal(await metric(server, 'backfills_total'), 1)
  assert.ok((await metric(server, 'comparisons_total{outcome="same"}')) > 0)
})

test('a dropped connection is made again to the same host', async (t) => {
  const [first, second] = [await world.startBridge(), await world.startBridge()]
  const server = await serve(t, { source: jetstreams(first.v1Url, second.v1Url) })
  // With no place in the stream yet, the claims below could come by backfill, and the host never be seen to work.
  await ownersBecome(server, 'drop0', [await claimant('drop0')])
  for (const name of ['drop1', 'drop2', 'drop3', 'drop4', 'drop5']) {
    first.disconnect()
    await ownersBecome(server, name, [await claimant(name)])
  }
  assert.deepEqual(second.connections, [])
})

for (const version of ['v1Url', 'v2Url']) {
  test(`a host's real lag is reported, and allowed for on leaving it: ${version}`, async (t) => {
    const [behind, current] = [await world.startBridge({ detached: true }), await world.startBridge({ detached: true })]
    const server = await serve(t, { source: jetstreams(behind[version], current[version]) })
    const then = Date.now() - 5 * MINUTE
    const identity = (n, at) => {
      const did = `did:plc:stranger${n}`
      return { did, kind: 'identity', identity: { did, time: new Date(at).toISOString() } }
    }
    for (const n of [0, 1, 2, 3, 4]) {
      // The times inside events are their PDSes' own, so one is far too early and one is in the future.
      const event = identity(n, { 1: 0, 4: Date.now() + MINUTE }[n] ?? then)
      current.inject(event, then)
      behind.inject(event)
    }
    await eventually(async () => {
      const { lagSeconds, hostLagSeconds } = (await server.get('/readyz')).json.stream
      assert.ok(lagSeconds >= 300 && lagSeconds < 400, `${lagSeconds}`)
      assert.ok(hostLagSeconds >= 300 && hostLagSeconds <= lagSeconds)
    })

    const [did, subject] = ['did:plc:between', `between${version}`]
    const claim = await signer.claim({ did, type: 'github', subject, claimUri: 'https://gist.github.com/a/1' })
    current.inject(commitEvent(did, tid(), claim), then + MINUTE)
    await server.stop()
    behind.refuse()
    const restarted = await server.restart()
    t.after(restarted.kill)
    await ownersBecome(restarted, subject, [{ did }])
  })
}

test("a jump in a relay's numbers, either way, starts a backfill", async (t) => {
  const firehose = await startRelayFirehose(world.firehoseUrl, 5_000_000_000)
  t.after(firehose.stop)
  let server = await serve(t, { source: ['--firehose', firehose.url] })
  const stays = await claimant('stays')
  await ownersBecome(server, 'stays', [stays])

  for (const [name, jump] of Object.entries({ forward: 200_000_000, back: -1_000_000_000 })) {
    await server.stop()
    const missed = await claimant(`missed${name}`)
    await world.bridge.caughtUp()
    firehose.restartAt(firehose.next + jump)
    server = await server.restart()
    t.after(server.kill)
    await stays.put('app.example.note', tid(), {})
    await ownersBecome(server, `missed${name}`, [missed])
    await putClaim(signer, stays, `after${name}`)
    await ownersBecome(server, `after${name}`, [stays])
  }
})
