// What one free account can make the index cost everybody else.
import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { after, before, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import { query, tablesMentioning } from '../support/database.mjs'
import {
  backfilled,
  CLAIMS,
  commitEvent,
  eventually,
  foreignSigner,
  KEYS,
  ownersBecome,
  putClaim,
  reverseLookup,
  startProxy,
  startWorld,
  tid,
} from '../support/index.mjs'

const LINKED = 'com.linkedclaims.claim'
let world, signer, signerAccount
before(async () => {
  world = await startWorld()
  signerAccount = await world.account('signer')
  signer = await foreignSigner(signerAccount)
  await signer.publish()
})
after(() => world.stop())

/** A server on a stream of its own, so that what one test injects reaches no other. */
async function serve(t, ...args) {
  const bridge = await world.startBridge()
  const server = await world.serve({ source: ['--jetstream', bridge.v2Url], args: ['--trust', signer.did, ...args] })
  t.after(server.kill)
  await backfilled(server)
  return Object.assign(server, { inject: bridge.inject })
}

async function proxied(t, around) {
  const proxy = await startProxy(around)
  t.after(proxy.stop)
  return proxy.flags
}

/** Waits until all that has been injected is stored. */
async function caughtUp(server) {
  const [did, subject] = [`did:plc:marker${tid()}`, `marker${tid()}`]
  const claim = await signer.claim({ did, type: 'github', subject, claimUri: 'https://gist.github.com/a/1' })
  server.inject(commitEvent(did, tid(), claim))
  await ownersBecome(server, subject, [{ did }])
}

const madeUpKey = (name) => `at://${signer.did}/${KEYS}/${name}`
const opinion = (subject, claimType, more) => ({ subject, claimType, createdAt: new Date().toISOString(), ...more })
const say = (server, did, record) => server.inject(commitEvent(did, tid(), record, { collection: LINKED }))

test('made-up keys cost a few requests, and hold up no honest claim under a new key', async (t) => {
  let asked = 0
  const slow = async (request, forward) => {
    asked += request.url.includes('collection=dev.keytrace.') && request.url.includes(signer.did.split(':')[2])
    await sleep(150)
    return forward()
  }
  const server = await serve(t, ...(await proxied(t, slow)))
  const did = 'did:plc:keymaker'
  const claim = await signer.claim({ did, type: 'github', subject: 'junk', claimUri: 'https://gist.github.com/a/1' })
  const junk = (n) => Array.from({ length: 16 }, (_, k) => ({ ...claim.sigs[0], src: madeUpKey(`k${n}-${k}`) }))
  const [fresh, honest] = [await foreignSigner(signerAccount, { rkey: 'fresh' }), await world.account('honest')]
  asked = 0
  for (let n = 0; n < 200; n++) server.inject(commitEvent(did, tid(), { ...claim, sigs: junk(n) }))
  await fresh.publish()
  await putClaim(fresh, honest, 'honest')
  await ownersBecome(server, 'honest', [honest])
  await backfilled(server)
  assert.ok(asked < 30, `${asked} requests for keys`)

  const visitor = await world.account('sightseer')
  for (let n = 0; n < 16; n++) await visitor.put(CLAIMS, `junk${n}`, { ...claim, sigs: junk(n) })
  await putClaim(fresh, visitor, 'visitor', { rkey: '0' })
  await backfilled(server)
  asked = 0
  assert.equal((await server.get(`/api/claims/${visitor.did}`)).json.summary.verified, 1)
  assert.ok(asked < 50, `${asked} requests for keys`)
})

test('through an outage a claim stands only on an attestation that is still there and not revoked', async (t) => {
  const keyed = await foreignSigner(signerAccount, { rkey: 'outage' })
  await keyed.publish()
  let down = false
  const outage = async ({ url }, forward) =>
    down && url.includes(KEYS) && !url.includes('rkey=outage') ? { status: 503 } : forward()
  const server = await serve(t, ...(await proxied(t, outage)))
  const [swapper, keeper] = [await world.account('swapper'), await world.account('keeper')]
  const [swapped, kept] = [await putClaim(keyed, swapper, 'swapper'), await putClaim(keyed, keeper, 'keeper')]
  await ownersBecome(server, 'swapper', [swapper])
  await ownersBecome(server, 'keeper', [keeper])

  down = true
  const unfetched = (sig) => ({ ...sig, src: madeUpKey('unfetched') })
  const [attestation, status] = kept.record.sigs
  await swapper.put(CLAIMS, swapped.rkey, { ...swapped.record, sigs: swapped.record.sigs.map(unfetched) })
  await keeper.put(CLAIMS, kept.rkey, { ...kept.record, sigs: [attestation, unfetched(status)] })
  await eventually(async () =>
    assert.partialDeepStrictEqual(await reverseLookup(server, 'github', 'keeper'), [{ recheckSuggested: true }]),
  )
  await ownersBecome(server, 'swapper', [])

  const payload = Buffer.from(attestation.attestation.split('.')[1], 'base64url')
  const id = createHash('sha256').update(payload).digest().subarray(0, 16).toString('base64url')
  await signerAccount.put(KEYS, 'outage', { ...keyed.keyRecord, selfsameRevoked: [id] })
  await ownersBecome(server, 'keeper', [])
})

test('padded LinkedClaims make no large reply', async (t) => {
  const server = await serve(t)
  const subject = 'https://padded.example/'
  const padding = Array(3900).fill({ a: 0 })
  for (let n = 0; n < 100; n++) say(server, `did:plc:padder${n}`, opinion(subject, 'rating', { padding }))
  await caughtUp(server)
  const authors = new Set()
  for (let cursor = ''; cursor !== undefined; ) {
    const { text, json } = await server.get(`/api/linked-claims?subject=${subject}&limit=100&cursor=${cursor}`)
    assert.ok(text.length < 1_200_000, `${text.length} bytes`)
    for (const { author, record } of json.claims) if (record.padding.length === 3900) authors.add(author)
    cursor = json.cursor
  }
  assert.equal(authors.size, 100)
})

test("neither one author's records nor a crowd's praise hides a dispute", async (t) => {
  const server = await serve(t)
  const [owner, critic] = [await world.account('praised'), await world.account('critic')]
  const uri = `at://${owner.did}/${CLAIMS}/${(await putClaim(signer, owner, 'praised')).rkey}`
  await critic.put(LINKED, tid(), opinion(uri, 'dispute', { statement: 'I doubt it.' }))
  const said = async (more = '') => (await server.get(`/api/linked-claims?subject=${uri}${more}`)).json.claims
  await eventually(async () => assert.equal((await said()).length, 1))

  for (let n = 0; n < 60; n++) say(server, 'did:plc:loud', opinion(uri, 'dispute'))
  await caughtUp(server)
  assert.deepEqual(
    (await said()).map(({ author }) => author),
    [...Array(5).fill('did:plc:loud'), critic.did],
  )
  assert.equal((await said('&author=did:plc:loud&limit=100')).length, 60)
  for (let n = 0; n < 120; n++) say(server, `did:plc:fan${n}`, opinion(uri, 'endorsement'))
  for (let n = 0; n < 120; n++) {
    const [did, rkey] = [`did:plc:fickle${n}`, tid()]
    server.inject(commitEvent(did, rkey, opinion(uri, 'dispute'), { collection: LINKED }))
    say(server, did, opinion(`at://${did}/${LINKED}/${rkey}`, 'revocation'))
  }
  await caughtUp(server)
  assert.match((await server.get(`/@${owner.did}`)).text, /critic.test<\/a> disputes.*I doubt it/)
})

test("a finding that a proof is somebody else's outlasts whatever its claimant does", async (t) => {
  const [server, account] = [await serve(t), await world.account('impostor')]
  const { did } = account
  const claimUri = world.sites.gist({ owner: 'somebody', content: did })
  const { rkey, record } = await putClaim(signer, account, 'famous', { claimUri, form: 'oldest' })
  await eventually(async () => assert.match((await server.get(`/@${did}`)).text, /Not theirs/))
  const isStillHidden = async () => {
    await world.bridge.caughtUp()
    await caughtUp(server)
    await backfilled(server)
    assert.deepEqual(await reverseLookup(server, 'github', 'famous'), [])
    assert.match((await server.get(`/@${did}`)).text, /Not theirs/)
  }

  await account.put(CLAIMS, rkey, { ...record, claimUri: 'https://gist.github.com/famous/dead' })
  await isStillHidden()

  await account.put(CLAIMS, rkey, record)
  await isStillHidden()
  world.sites.remove(world.sites.gistApi(claimUri))
  const announce = (status) =>
    server.inject({ did, kind: 'account', account: { did, active: !status, status, time: new Date().toISOString() } })
  announce('deleted')
  await caughtUp(server)
  assert.deepEqual(tablesMentioning(server, /famous|somebody/), [])
  announce()
  await isStillHidden()

  await account.put(CLAIMS, rkey, { ...record, claimUri: world.sites.gist({ owner: 'famous', content: did }) })
  await ownersBecome(server, 'famous', [account])
})

test('the subdomains of one slow host share a few places, and leave the rest', async (t) => {
  const server = await serve(t)
  const slow = Array.from({ length: 64 }, (_, n) => `did:web:user${n}.slow.example`)
  for (const [n, did] of slow.entries()) {
    const serviceEndpoint = `https://pds${n % 16}.slow.example`
    const service = [{ id: '#atproto_pds', type: 'AtprotoPersonalDataServer', serviceEndpoint }]
    world.sites.set(`https://${did.slice(8)}/.well-known/did.json`, { json: { id: did, service } })
    world.sites.set(`${serviceEndpoint}/xrpc/com.atproto.sync.getLatestCommit`, { delay: 600_000 })
    server.inject(commitEvent(did, tid(), {}))
    server.inject({ did, kind: 'sync', sync: { did } })
  }
  const waiting = () => world.sites.requests.filter(({ url }) => /slow\.example.*getLatestCommit/.test(url)).length
  await eventually(() => assert.ok(waiting() >= 4))

  const account = await world.account('resynced')
  const { did } = account
  const phantom = await signer.claim({ did, type: 'github', subject: 'phantom', claimUri: 'https://a.example' })
  server.inject(commitEvent(did, tid(), phantom))
  await ownersBecome(server, 'phantom', [account])
  await account.put('app.example.note', tid(), {})
  server.inject({ did, kind: 'sync', sync: { did } })
  await ownersBecome(server, 'phantom', [])
  assert.ok(waiting() < 16, `${waiting()} reads were begun`)
})

test('large records that nobody vouches for are not kept, and cost their account no honest claim', async (t) => {
  const account = await world.account('hoarder')
  await putClaim(signer, account, 'hoarder', { rkey: '0' })
  const junk = { type: 'github', claimUri: 'a', identity: { subject: 'a' }, sigs: [], createdAt: 'a' }
  for (let n = 0; n < 110; n++) await account.put(CLAIMS, tid(), { ...junk, comment: 'x'.repeat(60_000) })
  const server = await serve(t)
  await ownersBecome(server, 'hoarder', [account])
  const [{ bytes }] = query(server, 'SELECT sum(length(record)) AS bytes FROM claim_records')
  assert.ok(bytes < 1_000_000, `${bytes} bytes`)
})

test("one account's copies do not take a search to it alone", async (t) => {
  const server = await serve(t)
  for (const [did, copies] of Object.entries({ 'did:plc:earlier': 1, 'did:plc:later': 120 })) {
    const claim = await signer.claim({
      did,
      type: 'github',
      subject: 'shared',
      claimUri: 'https://gist.github.com/a/1',
    })
    for (let n = 0; n < copies; n++) server.inject(commitEvent(did, tid(), claim))
  }
  await caughtUp(server)
  assert.match((await server.get('/search?q=github:shared')).text, /did:plc:earlier/)
})

test('validating a record spends a fetch', async (t) => {
  const server = await world.serve({ args: ['--rate-limit', '100'] })
  t.after(server.kill)
  const validate = () => server.post('/api/validate', { did: 'did:plc:a', record: {} })
  const replies = await Promise.all(Array.from({ length: 20 }, validate))
  assert.deepEqual([...new Set(replies.map(({ status }) => status))].sort(), [200, 429])
})
