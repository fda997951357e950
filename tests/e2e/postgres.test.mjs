// PostgreSQL as people run it: behind a pooler, with home-made certificates, and at a managed host's URL.
import assert from 'node:assert/strict'
import { execFileSync, spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { AUTHORITY, certificate } from '../support/certificates.mjs'
import { link, ownersBecome, proofFor, reverseLookup, startCluster, startWorld, tempDir } from '../support/index.mjs'

let world, cluster
before(async () => {
  world = await startWorld()
  cluster = await startCluster()
})
after(async () => {
  await world.stop()
  await cluster.stop()
})

const listKeys = (url) => world.run(['keys', 'list', '--database-url', url])

async function restartWith(server, settings = '') {
  cluster.write('cert.pem', server.sent)
  cluster.write('key.pem', readFileSync(server.key))
  cluster.write('data/postgresql.auto.conf', settings)
  await cluster.stop()
  await cluster.start()
}

/** Holds that we and psql both connect, or both do not. */
async function agree(connects, address, query, note) {
  const url = `postgres://${address}:${cluster.port}/postgres?${query}`
  const psql = spawnSync('psql', [url, '-Xwc', 'SELECT 1'], { env: { PATH: process.env.PATH, HOME: tempDir() } })
  const { stderr } = await listKeys(url)
  assert.deepEqual([psql.status === 0, stderr === ''], [connects, connects], `${note}, ${url}: ${psql.stderr}${stderr}`)
}

const BOUNCERS = { refusing: '', dropping: 'ignore_startup_parameters = options' }
for (const [name, settings] of Object.entries(BOUNCERS)) {
  test(`two nodes work through PgBouncer in transaction mode, ${name} start-up options`, async (t) => {
    const bouncer = await cluster.startBouncer(settings)
    t.after(bouncer.stop)
    const through = (database) => {
      cluster.sql(`CREATE DATABASE ${database}`)
      return { ...cluster.env, SELFSAME_DATABASE_URL: bouncer.url.replace(/postgres$/, database) }
    }
    const [env, signer, account] = [through(name), await world.account(`${name}1`), await world.account(`${name}2`)]
    const nodes = await Promise.all([1, 2].map(() => world.serve({ signer, env })))
    const { uri } = await link(world, nodes[0], account, world.sites.gist({ owner: name, content: proofFor(account) }))
    await ownersBecome(nodes[1], name, [account])
    const found = await Promise.all(Array.from({ length: 80 }, (_, n) => reverseLookup(nodes[n % 2], 'github', name)))
    assert.deepEqual(new Set(found.map(([{ claim }]) => claim)), new Set([uri]))

    const file = join(tempDir(), 'backup')
    assert.equal((await world.run(['backup', file], { env })).code, 0)
    assert.equal((await world.run(['restore', file], { env: through(`${name}_copy`) })).code, 0)
    await world.run(['revoke', uri], { env })
    await ownersBecome(nodes[0], name, [])
    await Promise.all(nodes.map((node) => node.stop()))
    for (const node of nodes) assert.doesNotMatch(node.logs(), /ERROR/)
  })
}

test("a direct connection is not taken for a pooler's, unless the URL says so", async () => {
  for (const [query, pooled] of Object.entries({ '': false, '?pgbouncer=true': true })) {
    const { stderr } = await world.run(['keys', 'list', '--log', 'info', '--database-url', cluster.url + query])
    assert.equal(/behind a pooler/.test(stderr), pooled)
  }
})

test('an unknown parameter is named in a warning, and a wrong database is a mistake in the settings', async () => {
  const { code, stderr } = await listKeys(`${cluster.url}?supa=secret-value&connect_timeout=5&sslmode=require`)
  assert.deepEqual(
    [code, stderr.match(/"\w+" is unknown/g), /secret-value/.test(stderr)],
    [1, ['"supa" is unknown'], false],
  )
  assert.equal((await listKeys(`${cluster.url}_mistyped`)).code, 2)
})

test('a home-made certificate is taken wherever psql takes it, and nowhere else', async () => {
  const root = certificate('root', { extensions: AUTHORITY, type: 'rsa' })
  const stranger = certificate('root', { extensions: AUTHORITY })
  const under = (issuer, options) => certificate('localhost', { issuer, ...options })
  const intermediate = (extensions) => certificate('middle', { issuer: root, extensions })
  const [oldRoot, ownV1, ownV3] = [certificate('old root'), under(), under(undefined, { extensions: AUTHORITY })]
  const v1 = under(root, { type: 'rsa' })
  assert.match(execFileSync('openssl', ['x509', '-text', '-in', v1.file], { encoding: 'utf8' }), /Version: 1/)

  const tls12 = "ssl_max_protocol_version = 'TLSv1.2'"
  for (const [note, server, trusted, holds, settings] of [
    ['version 1', v1, root, true],
    ['version 1 over TLS 1.2', under(root), root, true, tls12],
    ['under an intermediate', under(intermediate(AUTHORITY)), root, true],
    ['under a version 1 root', under(oldRoot), oldRoot, true],
    ['its own root', ownV1, ownV1, true],
    ['its own authority', ownV3, ownV3, true],
    ['version 3 with only a common name', under(root, { extensions: 'basicConstraints=CA:FALSE' }), root, true],
    ['expired', under(root, { isExpired: true }), root, false],
    ['under a version 1 leaf', under(intermediate()), root, false],
    ['under a version 3 leaf', under(intermediate('basicConstraints=CA:FALSE')), root, false],
    [
      "outside its issuer's names",
      under(intermediate(`${AUTHORITY}\nnameConstraints=permitted;dirName:only\n[only]\nO=Only`)),
      root,
      false,
    ],
  ]) {
    await restartWith(server, settings)
    const check = (connects, host, query) => agree(connects, `postgres@${host}`, query, note)
    await check(true, 'localhost', 'sslmode=prefer')
    await check(true, 'localhost', 'sslmode=require')
    await check(holds, 'localhost', `sslmode=verify-full&sslrootcert=${trusted.file}`)
    if (note === 'version 1') await check(true, '127.0.0.1', `sslmode=require&sslrootcert=${trusted.file}`)
    await check(holds, '127.0.0.1', `sslmode=verify-ca&sslrootcert=${trusted.file}`)
    await check(false, '127.0.0.1', `sslmode=verify-full&sslrootcert=${trusted.file}`)
    await check(false, 'localhost', `sslmode=verify-ca&sslrootcert=${stranger.file}`)
  }

  await restartWith(under(root, { extensions: 'subjectAltName=DNS:elsewhere.example' }))
  await agree(false, 'postgres@localhost', `sslmode=verify-full&sslrootcert=${root.file}`, 'another name')
  const wrongName = await listKeys(`postgres://postgres@localhost:${cluster.port}/postgres?sslrootcert=${root.file}`)
  assert.deepEqual([wrongName.code, /certificate/.test(wrongName.stderr)], [2, true])

  const confined = intermediate(`${AUTHORITY}\nnameConstraints=permitted;DNS:team.example`)
  await restartWith(certificate('db.example', { issuer: confined, extensions: 'basicConstraints=CA:FALSE' }))
  const query = `hostaddr=127.0.0.1&sslmode=verify-full&sslrootcert=${root.file}`
  await agree(false, 'postgres@db.example', query, 'a common name that its issuer may not give')
})

test('a client certificate of either version logs in', async () => {
  const root = certificate('root', { extensions: AUTHORITY })
  cluster.write('data/pg_hba.conf', 'hostssl all all 127.0.0.1/32 cert\n')
  const rootFile = cluster.write('root.pem', root.sent)
  await restartWith(certificate('localhost', { issuer: root }), `ssl_ca_file = '${rootFile}'`)

  const v1 = certificate('postgres', { issuer: root, type: 'rsa' })
  const v3 = certificate('postgres', { issuer: root, extensions: 'extendedKeyUsage=clientAuth' })
  const query = (file, key) => `sslmode=verify-full&sslrootcert=${root.file}&sslcert=${file}&sslkey=${key}`
  for (const { file, key } of [v1, v3]) await agree(true, 'postgres@localhost', query(file, key), 'a client')
  const asWindowsSaves = (name, path) =>
    cluster.write(name, Buffer.from(`\ufeff${readFileSync(path, 'utf8').replaceAll('\n', '\r\n')}`, 'utf16le'))
  const saved = query(asWindowsSaves('client.crt', v3.file), asWindowsSaves('client.key', v3.key))
  assert.equal((await listKeys(`postgres://postgres@localhost:${cluster.port}/postgres?${saved}`)).stderr, '')
  await agree(false, 'postgres@localhost', 'sslmode=require', 'no client certificate')
  for (const [given, words] of [
    [query(v1.file, v3.key), /is not the key of/],
    [query(v1.file, v1.file), /private key in PEM form/],
    [`sslcert=${v1.file}`, /both sslcert and sslkey/],
  ]) {
    const { code, stderr } = await listKeys(`${cluster.url}?${given}`)
    assert.deepEqual([code, words.test(stderr)], [2, true], stderr)
  }
})
