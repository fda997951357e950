// Bundles, made from the real PDS's proofs and checked with no network.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { launch } from '../support/binary.mjs'
import { foreignSigner, link, putClaim, saved, startWorld, tempDir, verdictsBecome } from '../support/index.mjs'

let world, server, signer, alice, trust
before(async () => {
  world = await startWorld()
  signer = await world.account('signer')
  alice = await world.account('alice')
  server = await world.serve({ signer })
  trust = ['--trust', signer.did]
  await link(world, server, alice, world.sites.gist({ owner: 'alice', content: alice.did }))
})
after(() => world.stop())

async function exported(account = alice) {
  const file = join(tempDir(), 'bundle.json')
  const { code, stderr } = await world.run(['export', account.handle, '--output', file, ...trust])
  assert.equal(code, 0, stderr)
  return { file, bundle: JSON.parse(readFileSync(file)) }
}
const verify = (bundle, ...args) =>
  world.run(['verify', '--bundle', saved(JSON.stringify(bundle)), '--json', ...trust, ...args])

test('a bundle is checked without one request, and says what it rests on', async () => {
  const { file, bundle } = await exported()
  const before = world.sites.requests.length
  const offline = launch([
    'verify',
    '--bundle',
    file,
    ...trust,
    '--plc-url',
    world.sites.url,
    '--connect-to',
    `*=${world.sites.url}`,
    '--dns-server',
    world.dns.address,
  ])
  assert.equal(await offline.exited, 0)
  assert.equal(world.sites.requests.length, before)
  assert.match(
    offline.output.stdout,
    new RegExp(`verified: github alice.*speaks for ${bundle.createdAt}.*taken as given`, 's'),
  )
  assert.partialDeepStrictEqual((await verify(bundle, '--online')).json, {
    handle: 'alice.test',
    bundle: { documentsConfirmed: true },
  })
  assert.match((await world.run(['inspect', file])).stdout, /Nothing below has been checked.*claim .*github alice/s)
  assert.equal((await verify((await server.get('/api/bundles/alice.test')).json)).code, 0)
  assert.equal((await world.run(['verify', '--bundle', file, '--json'])).json.claims[0].verdict, 'untrusted')
})

test('the first failing check is named', async () => {
  const [{ bundle }, stranger] = [await exported(), await world.account('stranger')]
  const document = await (await fetch(`${world.plcUrl}/${stranger.did}`)).text()
  const forged = JSON.parse(document.replaceAll(stranger.did, alice.did))
  for (const [check, change] of [
    ['record_matches', ({ records }) => Object.assign(records[0].value.identity, { subject: 'torvalds' })],
    ['record_matches', ({ records }) => Object.assign(records[1].value, { validUntil: '2999-01-01T00:00:00.000Z' })],
    ['proof_blocks', ({ records }) => Object.assign(records[0], { proof: records[0].proof.slice(0, -8) })],
    ['commit_signature', ({ records }) => Object.assign(records[0], { proof: records[1].proof })],
    ['commit_signature', ({ documents }) => Object.assign(documents, { [alice.did]: forged })],
    ['address', (changed) => Object.assign(changed, { did: stranger.did })],
    ['date', (changed) => Object.assign(changed, { createdAt: '2020-01-01T00:00:00.000Z' })],
  ]) {
    const changed = structuredClone(bundle)
    change(changed)
    const { code, json } = await verify(changed)
    assert.deepEqual([code, json.failed?.check], [1, check])
  }
  assert.equal((await verify({ ...bundle, records: [bundle.records[0]] })).code, 3)
  assert.match((await verify({ ...bundle, version: 2 })).stderr, /version 2.*newer selfsame/)
  assert.equal(
    (await verify({ ...bundle, records: [], documents: { [alice.did]: forged } }, '--online')).json.failed.check,
    'did_document',
  )
})

test("a revocation, and a key's absence, travel with the bundle", async () => {
  const [bob, unpublished] = [await world.account('bob'), await foreignSigner(signer, { rkey: 'never' })]
  const { uri } = await link(world, server, bob, world.sites.gist({ owner: 'bob', content: bob.did }))
  await putClaim(unpublished, bob, 'ghost')
  await world.run(['revoke', uri, '--data-dir', server.dataDir])
  await verdictsBecome(server, bob, ['invalid', 'revoked'])
  const { code, json } = await verify((await exported(bob)).bundle)
  assert.deepEqual([code, json.claims.map(({ verdict }) => verdict)], [1, ['invalid', 'revoked']])
})
