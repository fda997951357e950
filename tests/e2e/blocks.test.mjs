// The operator's blocks.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import {
  backfilled,
  commitEvent,
  eventually,
  foreignSigner,
  link,
  listedSubjects,
  ownersBecome,
  putClaim,
  runAs,
  startWorld,
  tempDir,
  tid,
} from '../support/index.mjs'

let world, signer, other, server
before(async () => {
  world = await startWorld()
  signer = await world.account('signer')
  other = await foreignSigner(await world.account('elsewhere'))
  await other.publish()
  server = await world.serve({ signer, args: ['--trust', other.did] })
})
after(() => world.stop())

const run = (...args) => world.run([...args, '--json', '--data-dir', server.dataDir])
const gistOf = (account) => world.sites.gist({ owner: account.handle.split('.')[0], content: account.did })
const tryLink = (account, address) => runAs(world, account, ['link', address, '--server', server.url])

async function linked(name) {
  const account = await world.account(name)
  const { uri } = await link(world, server, account, gistOf(account))
  await ownersBecome(server, name, [account])
  return Object.assign(account, { uri })
}

test('a blocked account leaves lookups and pages, is not signed for, and stays out until unblocked', async (t) => {
  const [alice, spammer] = [await linked('alice'), await linked('spammer')]
  await runAs(world, spammer, ['dispute', alice.uri])
  const said = async (subject) => (await server.get(`/api/linked-claims?subject=${subject}`)).json.claims.length
  await eventually(async () => assert.deepEqual([await said(alice.uri), await said(spammer.did)], [1, 1]))

  const blocked = await run('block', ' @Spammer.test ', '--reason', 'spam')
  assert.deepEqual([blocked.code, blocked.json.blocked, blocked.json.unlisted], [0, spammer.did, 1])
  assert.partialDeepStrictEqual((await run('blocks')).json.blocks, [{ target: spammer.did, reason: 'spam' }])
  assert.deepEqual([await listedSubjects(server), await said(alice.uri), await said(spammer.did)], [['alice'], 0, 0])
  assert.doesNotMatch((await server.get('/')).text, /spammer/)
  const pages = ['/@*', '/@*.keys', '/@*/badge.svg']
  for (const path of [...pages, ...['claims', 'keys', 'statements', 'bundles'].map((name) => `/api/${name}/*`)]) {
    const status = async (actor) => (await server.get(path.replace('*', actor))).status
    assert.deepEqual(
      [await status(spammer.did), await status('spammer.test'), await status(alice.did)],
      [404, 404, 200],
    )
  }
  const refused = await tryLink(spammer, gistOf(spammer))
  assert.notEqual(refused.code, 0)
  assert.match(refused.stderr, /operator has blocked/)

  await run('backfill', '--relay-url', world.relay.url)
  assert.deepEqual(await listedSubjects(server), ['alice'])
  const [file, dataDir] = [join(tempDir(), 'backup'), tempDir()]
  await run('backup', file)
  await world.run(['restore', file, '--new-secret', '--data-dir', dataDir])
  const restored = await world.serve({ dataDir, args: ['--trust', signer.did] })
  t.after(restored.kill)
  await world.run(['backfill', spammer.did, '--data-dir', dataDir])
  assert.deepEqual(await listedSubjects(restored), ['alice'])

  assert.equal((await run('unblock', spammer.did)).code, 0)
  assert.deepEqual([await listedSubjects(server), await said(alice.uri)], [['alice', 'spammer'], 1])
  assert.deepEqual([(await run('unblock', spammer.did)).code, (await run('blocks')).json.blocks], [1, []])
})

test('a blocked domain takes the claims to it and under it, and no others', async () => {
  const bob = await linked('bob')
  const claimDomain = (domain) => {
    world.dns.txt(domain, [`keytrace-verification=${bob.did}`])
    return putClaim(other, bob, domain, { type: 'dns', claimUri: `dns:${domain}` })
  }
  for (const domain of ['bad.example', 'www.bad.example', 'notbad.example']) await claimDomain(domain)
  await ownersBecome(server, 'notbad.example', [bob], { type: 'dns' })

  assert.equal((await run('block', 'https://Bad.Example./')).json.blocked, 'bad.example')
  await claimDomain('later.bad.example')
  await putClaim(other, bob, 'bob@bad.example', { type: 'activitypub', claimUri: 'https://bad.example/@bob' })
  await putClaim(other, bob, 'marker')
  await ownersBecome(server, 'marker', [bob])
  const domains = async () => (await listedSubjects(server)).filter((subject) => subject.includes('.'))
  assert.deepEqual(await domains(), ['notbad.example'])
  assert.doesNotMatch((await server.get('/@bob.test')).text, /\bbad\.example/)
  assert.equal((await server.get('/api/claims/bob.test')).json.summary.total, 3)
  assert.match((await tryLink(bob, 'dns:www.bad.example')).stderr, /operator has blocked/)
  await ownersBecome(server, 'bob', [bob])

  await run('unblock', 'bad.example')
  assert.equal((await domains()).length, 5)
})

test('a blocked domain takes the accounts whose handle or PDS is there', async () => {
  const [carol, dave] = [await linked('carol'), await linked('dave')]
  await run('block', 'carol.test')
  await ownersBecome(server, 'carol', [])
  await backfilled(server)
  await ownersBecome(server, 'dave', [dave])
  assert.equal((await server.get(`/@${carol.did}`)).status, 404)
  assert.deepEqual((await server.get(`/api/linked-claims?subject=${carol.did}`)).json.claims, [])
  await carol.rename('caroline.test')
  await ownersBecome(server, 'carol', [carol])

  const did = 'did:web:tenant.example'
  const service = [{ id: '#atproto_pds', type: 'AtprotoPersonalDataServer', serviceEndpoint: 'https://a.farm.example' }]
  world.sites.set('https://tenant.example/.well-known/did.json', { json: { id: did, service } })
  const record = await other.claim({ did, type: 'github', subject: 'tenant', claimUri: 'https://gist.github.com/a/1' })
  world.bridge.inject(commitEvent(did, tid(), record))
  await ownersBecome(server, 'tenant', [{ did }])
  await run('block', 'farm.example')
  await ownersBecome(server, 'tenant', [])
})

test('what is neither an account nor a domain is refused, with what to type', async () => {
  for (const target of ['spammer', 'com', 'did:', '', 'https://github.com/spammer']) {
    const { code, stderr } = await world.run(['block', target, '--data-dir', server.dataDir])
    assert.deepEqual([code, /a DID, an @handle or a domain/.test(stderr)], [2, true], target)
  }
})
