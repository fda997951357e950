// The main job on a network with every habit of the public one at once, a delay on each reply, and our pacing on.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import {
  CLAIMS,
  deniesRecords,
  eventually,
  foreignSigner,
  ignoresSwaps,
  KEYS,
  keytraceReads,
  limitsLogins,
  link,
  listedSubjects,
  metric,
  proofFor,
  putClaim,
  rkeyOf,
  runAs,
  slowBy,
  startCluster,
  startProxy,
  startWorld,
  together,
} from '../support/index.mjs'

const DELAY = 150
const PATIENCE = { timeout: 120_000 }
/** Enough for a backfill to run into the pace of 10 requests a second, after a burst of 50. */
const EARLY_USERS = 40

let world, cluster, bouncer, pds
const logins = []
before(async () => {
  world = await startWorld({ delay: DELAY })
  cluster = await startCluster()
  bouncer = await cluster.startBouncer()
  let asked = 0
  const everyOther = deniesRecords(() => asked++ % 2 === 0)
  pds = await startProxy(together(slowBy(DELAY), limitsLogins(logins), ignoresSwaps, everyOther))
})
after(async () => {
  await world.stop()
  await Promise.all([pds.stop(), bouncer.stop()])
  await cluster.stop()
})

test('linking, indexing, revoking and healing work, and nothing is harmed', async () => {
  const [signer, keytrace] = [await world.account('signer'), await foreignSigner(await world.account('keytrace'))]
  await keytrace.publish()
  const users = new Map()
  for (let n = 0; n < EARLY_USERS; n++) {
    const account = await world.account(`early${n}`)
    const gist = world.sites.gist({ owner: `early${n}`, content: proofFor(account), file: 'proof.md' })
    const claimUri = n % 2 ? `${gist}/` : gist
    users.set(
      `early${n}`,
      Object.assign(account, { gist }, await putClaim(keytrace, account, `early${n}`, { claimUri })),
    )
  }
  const expected = new Set(users.keys())
  const leave = (name) => expected.delete(name) && users.get(name)
  await world.relay.takeDown(leave('early39').did)
  world.relay.hiccups = 3

  const behind = await world.startBridge({ lag: 12_000, dropsAtCutover: true })
  const current = await world.startBridge()
  const flags = [...pds.flags, '--pace-loopback']
  const options = {
    signer,
    source: ['--jetstream', behind.v1Url, '--jetstream', current.v2Url],
    args: [...flags, '--trust', keytrace.did],
    env: { ...cluster.env, SELFSAME_DATABASE_URL: `${bouncer.url}?sslmode=prefer&supa=base-pooler.x` },
  }
  let server = await world.serve(options)
  const agrees = () =>
    eventually(async () => assert.deepEqual(new Set(await listedSubjects(server)), expected), PATIENCE)

  // People link while the backfill is still queueing at the PDS.
  const alice = await world.account('alice')
  const linking = [users.get('early0'), users.get('early1')].map((user) =>
    link(world, server, user, user.gist, ...flags),
  )
  const aliceGist = world.sites.gist({ owner: 'alice', content: proofFor(alice), file: 'proof.md' })
  const [{ uri, record }] = await Promise.all([link(world, server, alice, aliceGist, ...flags), ...linking])
  expected.add('alice')
  await agrees()
  assert.ok(await keytraceReads(world, signer.did, alice.did, record))
  assert.ok(!world.relay.asked.includes('listRepos'))
  await eventually(async () => assert.ok((await server.get('/readyz')).json.stream.hostLagSeconds >= 12), PATIENCE)

  // The lagging host dies with this deletion still in its backlog.
  const deleter = leave('early2')
  await deleter.remove(CLAIMS, deleter.rkey)
  await world.bridge.caughtUp()
  behind.refuse()
  await world.run(['revoke', uri], { env: options.env })
  expected.delete('alice')
  assert.equal((await runAs(world, leave('early1'), ['retract', 'github:early1', ...flags])).code, 0)
  await agrees()
  assert.equal(await metric(server, 'backfills_total'), 1)

  const key = (await signer.list(KEYS))[0].value
  await current.lose(async () => {
    const forgotten = leave('early3')
    await forgotten.remove(CLAIMS, forgotten.rkey)
    await world.relay.takeDown(leave('early4').did)
  })
  server = await server.restart({ args: [...options.args, '--compare-interval', '10s'] })
  await agrees()

  assert.deepEqual(
    (await signer.list(KEYS)).map(({ value }) => value.publicJwk),
    [key.publicJwk],
  )
  for (const user of [users.get('early0'), users.get('early1')]) {
    const theirs = (await user.list(CLAIMS)).find((claim) => rkeyOf(claim.uri) === user.rkey)
    assert.ok(await keytraceReads(world, keytrace.did, user.did, theirs.value))
  }
  assert.equal(logins.filter((did) => did === signer.did).length, 2)
})
