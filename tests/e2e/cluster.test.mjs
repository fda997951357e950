// Several processes on one PostgreSQL database.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import {
  CLAIMS,
  eventually,
  foreignSigner,
  KEYS,
  keepCopy,
  link,
  listedSubjects,
  ownersBecome,
  putClaim,
  startCluster,
  startWorld,
  verdictsBecome,
} from '../support/index.mjs'

let world, cluster
before(async () => {
  world = await startWorld()
  cluster = await startCluster()
})
after(async () => {
  await world.stop()
  await cluster.stop()
})

function database(name) {
  cluster.sql(`CREATE DATABASE ${name}`)
  return { ...cluster.env, SELFSAME_DATABASE_URL: cluster.url.replace(/postgres$/, name) }
}
const follows = async (node) => (await node.get('/readyz')).json.stream?.state === 'following'

test('three nodes under load outlive a killed leader, a paused one and a database crash', async (t) => {
  const [signer, other] = [await world.account('signer'), await foreignSigner(await world.account('stranger'))]
  await other.publish()
  const options = { signer, env: database('load'), args: ['--trust', other.did] }
  const nodes = await Promise.all([1, 2, 3].map(() => world.serve(options)))
  const [writer, linker] = [await world.account('writer'), await world.account('linker')]
  const [expected, gone, wrong] = [new Set(), new Set(), []]
  let [running, paused] = [true]
  const any = (n) => nodes.filter((node) => node !== paused)[n % 2]

  const copy = keepCopy()
  const load = [
    // A node that is down may fail it, but no cursor may be refused.
    (n) => copy.read(any(n)).catch(({ actual }) => [400, 410].includes(actual) && wrong.push(actual)),
    async (n) => {
      const { rkey, record } = await putClaim(other, writer, `kept${n}`)
      if (n % 4 === 0) await writer.remove(CLAIMS, rkey)
      else if (n % 4 === 1) await writer.put(CLAIMS, rkey, { ...record, identity: { subject: 'forged' } })
      else expected.add(`kept${n}`)
    },
    async (n) => {
      world.dns.txt(`site${n}.example`, [linker.did])
      const headers = { authorization: `Bearer ${await linker.serviceAuth(signer.did)}` }
      const reply = await any(n)
        .post('/api/attestations', { claimUri: `site${n}.example` }, { headers })
        .catch(() => ({}))
      if (reply.status !== 200) return
      await linker.put(CLAIMS, `r${n}`, reply.json)
      expected.add(`site${n}.example`)
    },
    async (n) => {
      const subjects = await listedSubjects(any(n)).catch(() => [])
      wrong.push(...subjects.filter((subject) => subject === 'forged' || gone.has(subject)))
      // Once a later claim is listed, an earlier one that was deleted or spoilt must never be again.
      const newest = Math.max(
        ...subjects.filter((subject) => subject.startsWith('kept')).map((subject) => Number(subject.slice(4))),
      )
      for (let earlier = 0; earlier < newest; earlier++) if (earlier % 4 < 2) gone.add(`kept${earlier}`)
    },
  ].map(async (step) => {
    for (let n = 0; running; n++) await Promise.all([step(n), sleep(200)])
  })
  t.after(() => {
    running = false
  })

  const leader = () =>
    eventually(
      async () => {
        const candidates = nodes.filter((node) => node !== paused)
        const states = await Promise.all(candidates.map((node) => follows(node).catch(() => false)))
        assert.equal(states.filter(Boolean).length, 1)
        return candidates[states.indexOf(true)]
      },
      { timeout: 60_000 },
    )
  async function takeOver(what) {
    const began = Date.now()
    await leader()
    t.diagnostic(`another node took over from the ${what} leader in ${(Date.now() - began) / 1000} s`)
    await sleep(1500)
  }

  await sleep(1500)
  const killed = await leader()
  await killed.kill()
  await takeOver('killed')
  nodes[nodes.indexOf(killed)] = await killed.restart()

  paused = await leader()
  process.kill(paused.pid, 'SIGSTOP')
  await takeOver('paused')
  process.kill(paused.pid, 'SIGCONT')
  const deposed = paused
  paused = undefined
  await eventually(() => assert.match(deposed.logs(), /taken over the event stream/))

  await cluster.stop()
  await eventually(async () => assert.equal((await nodes[0].get('/readyz')).status, 503))
  assert.equal((await nodes[1].get('/api/lookup?q=github:kept2')).status, 503)
  await cluster.start()
  await leader()
  await sleep(1500)
  running = false
  await Promise.all(load)

  assert.ok(expected.size > 50)
  for (const node of nodes)
    await eventually(async () => assert.deepEqual(await listedSubjects(node), [...expected].sort()), {
      timeout: 60_000,
    })
  await copy.becomes(nodes[0], [...expected].sort())
  assert.deepEqual([wrong, (await signer.list(KEYS)).length], [[], 1])
  await Promise.all(nodes.map((node) => node.stop()))
})

test('each role does its share, a token works once across nodes, and lookups can use a read-only copy', async () => {
  const [signer, alice, env] = [await world.account('divided'), await world.account('alice'), database('roles')]
  const readOnly = `${env.SELFSAME_DATABASE_URL}?options=-c%20default_transaction_read_only%3Don`
  const web = await world.serve({ signer, env, args: ['--role', 'web', '--read-database-url', readOnly] })
  const twin = await world.serve({ signer, env, args: ['--role', 'web'] })
  const gist = world.sites.gist({ owner: 'alice', content: alice.did })
  const { uri } = await link(world, web, alice, gist)
  const headers = { authorization: `Bearer ${await alice.serviceAuth(signer.did)}` }
  const replies = await Promise.all(
    [web, twin].map((node) => node.post('/api/attestations', { claimUri: gist }, { headers })),
  )
  assert.deepEqual(replies.map(({ status }) => status).sort(), [200, 401])
  await ownersBecome(web, 'alice', [])

  const indexer = await world.serve({
    env: { SELFSAME_DATABASE_URL: env.SELFSAME_DATABASE_URL },
    args: ['--role', 'indexer'],
  })
  await ownersBecome(web, 'alice', [alice])
  assert.equal((await web.get('/api/lookup?q=github:alice')).json.matches[0].handle, 'alice.test')
  const behind = database('behind')
  await world.run(['keys', 'list'], { env: behind })
  const lagging = await world.serve({
    env,
    args: ['--role', 'web', '--read-database-url', behind.SELFSAME_DATABASE_URL],
  })
  await ownersBecome(lagging, 'alice', [])
  assert.equal((await indexer.get('/api/recent')).status, 404)
  await world.run(['revoke', uri], { env })
  await eventually(async () => assert.equal((await web.get('/readyz')).json.queues.outbox.due, 1))
  await world.serve({ signer, env, args: ['--role', 'checker'] })
  await ownersBecome(twin, 'alice', [])
  await verdictsBecome(await world.serve({ env, args: ['--role', 'web'] }), alice, ['revoked'])
})

test('TLS is used, and checked when that is asked for', async () => {
  const opens = async (host, query) => {
    const { stderr } = await world.run([
      'keys',
      'list',
      '--database-url',
      `postgres://postgres@${host}:${cluster.port}/postgres?${query}`,
    ])
    return stderr
  }
  assert.equal(await opens('127.0.0.1', 'sslmode=require'), '')
  assert.equal(await opens('localhost', `sslmode=verify-full&sslrootcert=${cluster.certificate}`), '')
  assert.match(await opens('127.0.0.1', `sslmode=verify-full&sslrootcert=${cluster.certificate}`), /certificate/)
  assert.match(await opens('localhost', 'sslmode=verify-full'), /certificate/)
  await world.serve({ env: database('secure') })
  assert.equal(
    cluster.sql(
      "SELECT bool_and(ssl) FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE datname = 'secure' AND application_name = 'selfsame'",
    ),
    't',
  )
})
