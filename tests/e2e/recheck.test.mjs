// Our signature means that the proof is still there.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import {
  CLAIMS,
  eventually,
  foreignSigner,
  KEYS,
  lexicons,
  link,
  ownersBecome,
  proofFor,
  putClaim,
  rkeyOf,
  runAs,
  startWorld,
  verdictsBecome,
} from '../support/index.mjs'

let world, signer, other, server
before(async () => {
  world = await startWorld()
  signer = await world.account('signer')
  other = await foreignSigner(await world.account('stranger'))
  await other.publish()
  server = await world.serve({
    signer,
    args: ['--trust', other.did, '--recheck-interval', '2s', '--revoke-after', '2s'],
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

test("another signer's claims are audited, and one that is somebody else's leaves both lookups", async () => {
  const [honest, lapsed, thief] = [
    await world.account('honest'),
    await world.account('lapsed'),
    await world.account('thief'),
  ]
  const gist = (owner, content) => ({ claimUri: world.sites.gist({ owner, content }) })
  await putClaim(other, honest, 'shared', gist('shared', proofFor(honest)))
  await putClaim(other, lapsed, 'shared', gist('shared', 'nothing'))
  const stolen = await putClaim(other, thief, 'shared', gist('thief', proofFor(thief)))
  await eventually(async () => {
    const found = await matches('q=github:shared')
    assert.deepEqual(
      found.map(({ did, proof }) => [did, proof]),
      [
        [lapsed.did, 'missing'],
        [honest.did, 'confirmed'],
      ],
    )
    assert.ok(found.every(({ proofCheckedAt }) => Date.parse(proofCheckedAt) > 0))
  })
  assert.deepEqual(
    (await matches('q=github:shared&proof=confirmed')).map(({ did }) => did),
    [honest.did],
  )

  await thief.put(CLAIMS, 'copy', stolen.record)
  await putClaim(other, thief, 'marker')
  await ownersBecome(server, 'marker', [thief])
  await ownersBecome(server, 'shared', [honest, lapsed])
  assert.equal((await world.run(['verify', 'thief.test', '--recheck', '--trust', other.did])).code, 1)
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

test('a service whose checks all start failing is paused, and says so', async () => {
  const own = await world.serve({ signer: await world.account('pauser'), args: ['--recheck-interval', '5s'] })
  const account = await world.account('many')
  const domains = Array.from({ length: 12 }, (_, n) => `many${n}.example`)
  for (const domain of domains) world.dns.txt(domain, [account.did])
  for (const domain of domains) await link(world, own, account, domain)
  for (const domain of domains) world.dns.remove(domain)
  await eventually(async () =>
    assert.match((await own.get('/metrics')).text, /selfsame_service_paused\{service="dns"\} 1/),
  )
  assert.match(own.logs(), /re-checks are paused/)
  assert.equal((await world.run(['resume', 'dns', '--data-dir', own.dataDir])).code, 0)
  await eventually(async () => assert.equal((await own.get('/readyz')).json.services.dns.paused, false))
})
