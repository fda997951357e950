// The operator's tools.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { DatabaseSync } from 'node:sqlite'
import { after, before, test } from 'node:test'
import { gunzipSync, gzipSync } from 'node:zlib'
import {
  eventually,
  freePort,
  KEYS,
  link,
  ownersBecome,
  reverseLookup,
  saved,
  startCluster,
  startProxy,
  startWorld,
  tempDir,
  verdictsBecome,
} from '../support/index.mjs'

let world
before(async () => {
  world = await startWorld()
})
after(() => world.stop())

test('a backup of a running server moves it to PostgreSQL and back, and it can still revoke', async (t) => {
  const [signer, cluster] = [await world.account('signer'), await startCluster()]
  t.after(cluster.stop)
  const [alice, bob] = [await world.account('alice'), await world.account('bob')]
  const first = await world.serve({ signer })
  const { uri } = await link(world, first, alice, world.sites.gist({ owner: 'alice', content: alice.did }))
  await ownersBecome(first, 'alice', [alice])
  const [file, second] = [join(tempDir(), 'one.gz'), join(tempDir(), 'two.gz')]
  const backUp = () => world.run(['backup', file, '--data-dir', first.dataDir])
  assert.deepEqual([(await backUp()).code, (await backUp()).code, statSync(file).mode & 0o777], [0, 2, 0o600])
  await first.stop()

  const env = { ...cluster.env, SELFSAME_SECRET: readFileSync(join(first.dataDir, 'secret'), 'utf8') }
  const [whole, text] = [readFileSync(file), gunzipSync(readFileSync(file)).toString()]
  assert.doesNotMatch(text, /sealed_key/)
  const flipped = Buffer.from(whole)
  flipped[whole.length - 6] ^= 1
  for (const damaged of [
    whole.subarray(0, -9),
    flipped,
    gzipSync(text.replace(/\{"rows.*\n/, '')),
    gzipSync(text.replace('"day"', '"day) --"')),
    'hello',
  ]) {
    const { code, stderr } = await world.run(['restore', saved(damaged)], { env })
    assert.deepEqual(
      [code, /nothing was restored/.test(stderr), cluster.sql('SELECT count(*) FROM ledger')],
      [2, true, '0'],
    )
  }
  assert.equal((await world.run(['restore', file], { env })).code, 0)
  assert.match((await world.run(['restore', file], { env })).stderr, /not empty/)

  const moved = await world.serve({ signer, env, relay: world.sites.url })
  assert.equal((await reverseLookup(moved, 'github', 'alice')).length, 1)
  const later = await link(world, moved, bob, world.sites.gist({ owner: 'bob', content: bob.did }))
  await ownersBecome(moved, 'bob', [bob])
  assert.equal((await world.run(['revoke', uri], { env })).code, 0)
  await verdictsBecome(moved, alice, ['revoked'])
  assert.equal((await world.run(['backup', second], { env })).code, 0)
  await moved.stop()

  const dataDir = tempDir()
  assert.equal((await world.run(['restore', second, '--new-secret', '--data-dir', dataDir])).code, 0)
  const back = await world.serve({ signer, dataDir })
  await world.run(['revoke', later.uri, '--data-dir', dataDir])
  await ownersBecome(back, 'bob', [])
})

test('a key that was made after the backup can still be withdrawn', async () => {
  const [signer, carol] = [await world.account('forgetful'), await world.account('carol')]
  const [first, file, dataDir] = [await world.serve({ signer }), join(tempDir(), 'early.gz'), tempDir()]
  await eventually(async () => assert.equal((await signer.list(KEYS)).length, 1))
  await world.run(['backup', file, '--data-dir', first.dataDir])
  await first.stop()
  const [{ value }] = await signer.list(KEYS)
  await signer.put(KEYS, '2020-01-01', value)
  await signer.put(KEYS, '2020-01-01.3', value)

  await world.run(['restore', file, '--new-secret', '--data-dir', dataDir])
  const { json } = await world.run(['keys', 'revoke', '2020-01-01', '--json', '--data-dir', dataDir])
  assert.deepEqual(
    json.keys.map(({ id, state }) => `${id} ${state}`),
    ['2020-01-01.3 withdrawn', '2020-01-01 withdrawn'],
  )
  const restored = await world.serve({ signer, dataDir })
  await eventually(async () => assert.ok((await signer.list(KEYS)).every(({ uri }) => !uri.includes('2020-01-01'))))
  await restored.stop()

  for (const role of ['indexer', 'web']) {
    const args = ['--role', role]
    await assert.rejects(
      world.serve({ signer: { ...carol, appPassword: 'not hers' }, dataDir, args }),
      /holds the keys of/,
    )
  }
})

test('a lookup gives no handle that may have lapsed, and refuses a batch that is too large', async () => {
  const dave = await world.account('dave')
  const server = await world.serve({ signer: await world.account('lister') })
  await link(world, server, dave, world.sites.gist({ owner: 'dave', content: dave.did }))
  await ownersBecome(server, 'dave', [dave])
  const database = new DatabaseSync(join(server.dataDir, 'selfsame.db'), { timeout: 5000 })
  world.sites.set('https://down.example/.well-known/did.json', { status: 500 })
  database.exec(`INSERT INTO repos (id, did, handle, handle_at) VALUES (1000, 'did:web:down.example', 'lapsed.test', 1);
    CREATE TEMP TABLE copies AS
      WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 200)
      SELECT claims.* FROM numbers, claims WHERE name = 'dave';
    UPDATE copies SET id = 1000 + rowid, repo = 1000, rkey = rowid, name = 'many', subject = 'many';
    INSERT INTO claims SELECT * FROM copies;
    INSERT INTO listings SELECT name, type, id, '', 'did:web:down.example', rkey, signer, verified_at, 0 FROM copies`)
  database.close()
  assert.equal((await server.get('/api/lookup?q=github:many')).json.matches[0].handle, null)
  const { status, json } = await server.post('/api/lookup', { queries: Array(500).fill({ q: 'github:many' }) })
  assert.deepEqual([status, /fewer at once/.test(json.message)], [400, true])
})

test('doctor passes a good set-up, and says how to fix each fault', async (t) => {
  const signer = await world.account('patient')
  const server = await world.serve({ signer })
  const doctor = async ({ args = [], env, stream = world.bridge.v1Url } = {}) => {
    const flags = [
      '--json',
      '--data-dir',
      server.dataDir,
      '--signer',
      signer.handle,
      '--jetstream',
      stream,
      '--relay-url',
      world.relay.url,
    ]
    const { code, json } = await world.run(['doctor', ...flags, ...args], {
      env: { SELFSAME_SIGNER_PASSWORD: signer.appPassword, ...env },
    })
    const failed = json.checks
      .filter(({ state }) => state === 'failed')
      .map(({ check, detail }) => `${check}: ${detail}`)
    assert.equal(code, Math.min(failed.length, 1))
    return failed.join('\n')
  }
  assert.equal(await doctor(), '')
  assert.match(await doctor({ env: { SELFSAME_SIGNER_PASSWORD: 'nope' } }), /^signer: .*app password/)
  assert.match(await doctor({ env: { SELFSAME_SECRET: 'not the secret it had' } }), /^database: .*SELFSAME_SECRET/)
  assert.equal(
    await doctor({
      args: ['--role', 'indexer'],
      env: { SELFSAME_SIGNER_PASSWORD: '', SELFSAME_SECRET: 'not the secret it had' },
    }),
    '',
  )
  assert.match(await doctor({ args: ['--recipes', '/nowhere'] }), /^configuration: .*nowhere/)
  assert.match(await doctor({ stream: `ws://127.0.0.1:${await freePort()}` }), /^stream: .*--jetstream/)
  const proxy = await startProxy(async ({ url }, forward) =>
    url === '/' ? { status: 200, headers: { date: new Date(Date.now() - 600_000).toUTCString() } } : forward(),
  )
  t.after(proxy.stop)
  assert.match(await doctor({ args: proxy.flags }), /^clock: .*NTP/)
  await server.stop()
  await signer.remove('dev.keytrace.serverPublicKey', new Date().toISOString().slice(0, 10))
  assert.match(await doctor(), /^key: .*not in the signer's repo/)
})

test('a database that is newer than the binary is refused', async () => {
  const server = await world.serve()
  await server.stop()
  const database = new DatabaseSync(join(server.dataDir, 'selfsame.db'))
  database.exec('INSERT INTO migrations VALUES (999)')
  database.close()
  await assert.rejects(server.restart(), /code 2.*version 999.*run a newer selfsame/s)
})

test('logs can be JSON, and completions load', async () => {
  const server = await world.serve({ args: ['--log-format', 'json'] })
  await eventually(() =>
    assert.ok(
      server
        .logs()
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line))
        .some(({ level, message }) => level === 'INFO' && message.startsWith('listening')),
    ),
  )
  const { stdout } = await world.run(['completions', 'bash'])
  assert.match(
    execFileSync('bash', ['-c', `source ${saved(stdout)}; complete -p selfsame`], { encoding: 'utf8' }),
    /_selfsame/,
  )
})
