// The other suites trust the bridge to behave like Jetstream and the lexicons to describe our records.
import assert from 'node:assert/strict'
import { once } from 'node:events'
import { json } from 'node:stream/consumers'
import { after, before, describe, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { Jetstream } from '@skyware/jetstream'
import { WebSocket } from 'ws'
import { eventually, foreignSigner, lexicons, startWorld, tid } from '../support/index.mjs'

const CLAIMS = 'dev.keytrace.claim'
const V2 = 'network.bsky.jetstream.subscribeEvents'
const NOBODY = 'did:web:nobody.example'

let world
before(async () => {
  world = await startWorld()
})
after(() => world.stop())

describe('v1, read by an independent client', () => {
  async function subscribe(t, bridge, cursor) {
    await bridge.caughtUp()
    const client = new Jetstream({ endpoint: bridge.v1Url, wantedCollections: [CLAIMS], cursor, ws: WebSocket })
    const events = []
    for (const kind of ['commit', 'identity', 'account']) client.on(kind, (event) => events.push(event))
    t.after(() => client.close())
    await new Promise((resolve, reject) => client.on('open', resolve).on('error', reject).start())
    return events
  }

  test('carries creates, updates and deletes in the wanted collection', async (t) => {
    const alice = await world.account('alice')
    const events = await subscribe(t, world.bridge)
    const rkey = tid()
    await alice.put('dev.keytrace.profile', 'self', { bio: 'filtered out' })
    const created = await alice.put(CLAIMS, rkey, { n: 1 })
    const updated = await alice.put(CLAIMS, rkey, { n: 2 })
    const deleted = await alice.remove(CLAIMS, rkey)

    await received(events, 3)
    const commit = (operation, { commit: { rev } }) => ({ rev, operation, collection: CLAIMS, rkey })
    assert.deepEqual(
      events.map((event) => event.commit),
      [
        { ...commit('create', created), cid: created.cid, record: { $type: CLAIMS, n: 1 } },
        { ...commit('update', updated), cid: updated.cid, record: { $type: CLAIMS, n: 2 } },
        commit('delete', deleted),
      ],
    )
    assert.ok(events.every(({ did }) => did === alice.did))
    assert.ok(events[0].time_us < events[1].time_us && events[1].time_us < events[2].time_us)
  })

  test('carries identity and account events whatever the filter', async (t) => {
    const bob = await world.account('bob')
    const events = await subscribe(t, world.bridge)
    await bob.rename('robert.test')
    await bob.deactivate()

    const [{ identity }, { account }] = await received(events, 2)
    assert.deepEqual([identity.did, identity.handle], [bob.did, 'robert.test'])
    assert.deepEqual([account.did, account.active, account.status], [bob.did, false, 'deactivated'])
  })

  test('replays from a cursor inclusively, and moves an old one forward in silence', async (t) => {
    const carol = await world.account('carol')
    const bridge = await world.startBridge()
    const live = await subscribe(t, bridge)
    for (const n of [1, 2, 3]) await carol.put(CLAIMS, tid(), { n })
    await received(live, 3)
    assert.deepEqual(await received(await subscribe(t, bridge, live[1].time_us), 2), live.slice(1))

    await bridge.forget()
    await carol.put(CLAIMS, tid(), { n: 4 })
    await received(live, 4)
    assert.deepEqual(await received(await subscribe(t, bridge, live[1].time_us), 1), live.slice(3))
  })
})

describe('v2', () => {
  const payloads = async (frames, count) => (await received(frames, count)).map((frame) => JSON.parse(frame).payload)

  test('wraps events in messages, with flat commits and sync events', async (t) => {
    const bridge = await world.startBridge()
    const { frames } = await connect(t, `${bridge.v2Url}?collections=${CLAIMS}`)
    const dave = await world.account('dave')
    const rkey = tid()
    await dave.put('dev.keytrace.profile', 'self', { bio: 'filtered out' })
    const { cid, commit } = await dave.put(CLAIMS, rkey, { n: 1 })

    const [identity, account, sync, { seq, time, ...created }] = await payloads(frames, 4)
    assert.ok(frames.every((frame) => JSON.parse(frame).$type === 'message'))
    assert.deepEqual([identity.$type, identity.identity.handle], [`${V2}#identity`, 'dave.test'])
    assert.deepEqual([account.$type, account.account.active], [`${V2}#account`, true])
    assert.deepEqual([sync.$type, sync.did, sync.sync.did], [`${V2}#sync`, dave.did, dave.did])
    assert.deepEqual(created, {
      $type: `${V2}#commit`,
      did: dave.did,
      rev: commit.rev,
      operation: 'create',
      collection: CLAIMS,
      rkey,
      cid,
      record: { $type: CLAIMS, n: 1 },
    })
    assert.ok(seq > sync.seq)
    assert.ok(Math.abs(Date.parse(time) - Date.now()) < 60_000)
  })

  test('replays from a seq or a time, and says when either is too old', async (t) => {
    const bridge = await world.startBridge()
    const live = await connect(t, bridge.v2Url)
    const v1 = await connect(t, bridge.v1Url)
    for (const n of [1, 2, 3]) bridge.inject(identityEvent(n))
    const [, ...lastTwo] = await payloads(live.frames, 3)
    const { seq } = lastTwo[0]
    const time = JSON.parse((await received(v1.frames, 3))[1]).time_us

    for (const cursor of [seq, time]) {
      const { frames } = await connect(t, `${bridge.v2Url}?cursor=${cursor}`)
      assert.deepEqual(await payloads(frames, 2), lastTwo)
    }

    await bridge.forget()
    assert.deepEqual(await refusal(`${bridge.v2Url}?cursor=${seq}`), [400, 'CursorTooOld'])
    const { frames } = await connect(t, `${bridge.v2Url}?cursor=${time}`)
    assert.deepEqual(await payloads(frames, 1), [{ $type: `${V2}#info`, name: 'OutdatedCursor' }])
  })

  test("refuses v1's parameters and malformed cursors", async () => {
    for (const query of [`wantedCollections=${CLAIMS}`, `wantedDids=${NOBODY}`, 'cursor=soon']) {
      assert.deepEqual(await refusal(`${world.bridge.v2Url}?${query}`), [400, 'InvalidRequest'])
    }
  })

  test('hangs up on a client that sends data', async (t) => {
    const { socket } = await connect(t, world.bridge.v2Url)
    socket.send('{}')
    await eventually(() => assert.equal(socket.readyState, WebSocket.CLOSED))
  })
})

describe('faults', () => {
  test('a refusing bridge drops its clients and answers 503', async (t) => {
    const bridge = await world.startBridge()
    const { socket } = await connect(t, bridge.v1Url)
    assert.equal(bridge.clients, 1)
    bridge.refuse(true)
    await once(socket, 'close')
    assert.deepEqual(await refusal(bridge.v1Url), [503, 'Unavailable'])
    assert.equal(bridge.clients, 0)

    bridge.refuse(false)
    await connect(t, bridge.v2Url)
    assert.deepEqual(bridge.connections, [bridge.v1Url, bridge.v1Url, bridge.v2Url])
  })

  test('a muted bridge ignores pings and holds frames back', async (t) => {
    const bridge = await world.startBridge()
    const { socket, frames } = await connect(t, bridge.v1Url)
    socket.on('pong', () => frames.push('pong'))
    bridge.mute(true)
    bridge.inject('not json')
    socket.ping()
    await sleep(300)
    assert.deepEqual(frames, [])

    bridge.mute(false)
    socket.ping()
    assert.deepEqual(await received(frames, 2), ['not json', 'pong'])
  })
})

describe('lexicons', () => {
  test('all load, and every reference resolves', () => {
    const all = lexicons()
    assert.deepEqual([...all].map(({ id }) => id.replace('dev.keytrace.', '')).sort(), [
      'claim',
      'com.linkedclaims.claim',
      'key',
      'profile',
      'recipe',
      'reverseLookup',
      'serverPublicKey',
      'signature',
      'statement',
      'userPublicKey',
    ])
    for (const [, ref] of JSON.stringify([...all]).matchAll(/"ref":"([^"]+)"/g)) all.getDefOrThrow(ref)
  })

  test("accept another signer's records, but not a claim without a subject", async () => {
    const all = lexicons()
    const signer = await foreignSigner({ did: 'did:web:signer.example' })
    const claim = await signer.claim({ did: NOBODY, type: 'dns', subject: 'a.example', claimUri: 'dns:a.example' })
    all.assertValidRecord('dev.keytrace.serverPublicKey', signer.keyRecord)
    all.assertValidRecord(CLAIMS, claim)
    assert.throws(() => all.assertValidRecord(CLAIMS, { ...claim, identity: {} }), /subject/)
  })
})

async function received(list, count) {
  await eventually(() => assert.equal(list.length, count))
  return list
}

async function connect(t, url) {
  const socket = new WebSocket(url)
  const frames = []
  socket.on('message', (data) => frames.push(String(data)))
  t.after(() => socket.terminate())
  await once(socket, 'open')
  return { socket, frames }
}

async function refusal(url) {
  const [, response] = await once(new WebSocket(url), 'unexpected-response', { signal: AbortSignal.timeout(10_000) })
  return [response.statusCode, (await json(response)).error]
}

function identityEvent(seq) {
  return { did: NOBODY, kind: 'identity', identity: { did: NOBODY, seq, time: new Date().toISOString() } }
}
