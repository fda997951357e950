// Other signers' claims are checked too, and a provider where most checks fail is paused.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import {
  CLAIMS,
  eventually,
  foreignSigner,
  metric,
  ownersBecome,
  proofFor,
  putClaim,
  startWorld,
} from '../support/index.mjs'

let world, other, server
before(async () => {
  world = await startWorld()
  other = await foreignSigner(await world.account('stranger'))
  await other.publish()
  // The usual grace keeps a missing proof listed for as long as these tests look at it.
  server = await world.serve({
    args: ['--trust', other.did, '--recheck-interval', '2s'],
    env: { SELFSAME_GITHUB_TOKEN: 't' },
  })
})
after(() => world.stop())

const operate = (...args) => world.run([...args, '--data-dir', server.dataDir, '--json'])
const matches = async (query) => (await server.get(`/api/lookup?${query}`)).json.matches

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

/** Gives the account another signer's claim to each domain, and waits until we have confirmed them all. */
async function audited(account, domains) {
  for (const domain of domains) {
    world.dns.txt(domain, [account.did])
    await putClaim(other, account, domain, { type: 'dns', claimUri: `dns:${domain}` })
  }
  for (const domain of domains) await proofBecomes(domain, 'confirmed')
}

const proofBecomes = (domain, state) =>
  eventually(async () => assert.equal((await matches(`q=dns:${domain}`))[0]?.proof, state))

test("one account's failing subdomains pause nothing, and another's removed proof is still noticed", async () => {
  const subdomains = Array.from({ length: 30 }, (_, n) => `n${n}.spoiler.example`)
  const spoiler = await world.account('spoiler')
  await audited(await world.account('bystander'), ['bystander.example'])
  await audited(spoiler, subdomains)
  const unreachable = () => metric(server, 'rechecks_total{service="dns",outcome="unreachable"}')
  const before = await unreachable()
  for (const subdomain of subdomains) world.dns.fail(subdomain)
  await eventually(async () => assert.ok((await unreachable()) >= before + 30))
  world.dns.remove('bystander.example')
  await proofBecomes('bystander.example', 'missing')
  assert.doesNotMatch(server.logs(), /re-checks are paused/)
  assert.equal((await operate('block', spoiler.did)).code, 0)
})

test("a domain where several accounts' checks fail is paused alone, and says so", async () => {
  const names = ['a', 'b', 'c', 'd', 'e', 'f'].map((name) => `tenant-${name}`)
  await Promise.all(names.map(async (name) => audited(await world.account(name), [`${name}.landlord.example`])))
  for (const name of names) world.dns.remove(`${name}.landlord.example`)
  const status = async () => (await server.get('/readyz')).json
  await eventually(async () => assert.deepEqual((await status()).rechecks.paused, ['landlord.example']))
  assert.equal((await status()).services.dns.paused, false)
  assert.equal(await metric(server, 'domains_paused'), 1)
  assert.match(server.logs(), /re-checks are paused.*selfsame resume landlord.example/)
  assert.match((await server.get('/status')).text, /Checks are paused at landlord.example/)

  assert.match((await operate('resume', 'nowhere.example')).stdout, /no proof that we check is at nowhere.example/)
  assert.deepEqual((await operate('resume', ' HTTPS://www.Landlord.example/ ')).json, { resumed: 'landlord.example' })
  for (const name of names) await proofBecomes(`${name}.landlord.example`, 'missing')
})
