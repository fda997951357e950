// The main job: link an account, index it, look it up.
import assert from 'node:assert/strict'
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { after, before, describe, test } from 'node:test'
import { compactVerify, importJWK } from 'jose'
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
  reverseLookup,
  rkeyOf,
  runAs,
  saved,
  startProxy,
  startWorld,
  tempDir,
  verdictsBecome,
  webAccount,
} from '../support/index.mjs'

let world, signer, server, trust
before(async () => {
  world = await startWorld()
  signer = await world.account('signer')
  server = await world.serve({ signer })
  trust = ['--trust', signer.did]
})
after(() => world.stop())

async function linked(name) {
  const account = await world.account(name)
  const gist = world.sites.gist({ owner: name, content: proofFor(account) })
  return { account, gist, ...(await link(world, server, account, gist)) }
}

const attest = (token, claimUri) =>
  server.post('/api/attestations', { claimUri }, { headers: { authorization: `Bearer ${token}` } })

test('a linked account is found every way, until its record is edited or deleted', async () => {
  const { account: alice, gist, uri, record } = await linked('alice')
  await ownersBecome(server, 'alice', [alice])
  assert.deepEqual(await reverseLookup(server, 'github', 'alice'), [
    { did: alice.did, claim: uri, verifiedAt: record.lastVerifiedAt },
  ])
  assert.deepEqual(await reverseLookup(server, 'github', 'Alice'), [])
  for (const query of [
    'type=GitHub&subject=@Alice+',
    'q=github:ALICE',
    'q=https://github.com/alice?tab=repositories',
  ]) {
    const { matches } = (await server.get(`/api/lookup?${query}`)).json
    assert.partialDeepStrictEqual(matches, [
      { did: alice.did, handle: 'alice.test', subject: 'alice', signer: signer.did, proof: 'confirmed' },
    ])
  }
  const lookup = () => world.run(['lookup', 'github', 'alice', '--server', server.url])
  assert.match((await lookup()).stdout, new RegExp(`^${alice.did} @alice.test`))

  const verified = await world.run(['verify', ' @Alice.Test', '--json', ...trust])
  assert.equal(verified.code, 0)
  assert.deepEqual(verified.json, (await server.get('/api/claims/alice.test')).json)
  assert.deepEqual(verified.json.summary, { total: 1, verified: 1, failed: 0 })
  assert.match(
    (await world.run(['verify', 'alice.test', ...trust])).stdout,
    /verified: github alice[\s\S]*✓ verify_signature/,
  )
  assert.match((await world.run(['verify', 'alice.test'])).stdout, /untrusted: github alice/)

  await alice.put(CLAIMS, rkeyOf(uri), { ...record, identity: { subject: 'torvalds' } })
  await ownersBecome(server, 'alice', [])
  assert.deepEqual(await reverseLookup(server, 'github', 'torvalds'), [])
  assert.equal((await world.run(['verify', 'alice.test', ...trust])).code, 1)
  await verdictsBecome(server, alice, ['invalid'])

  assert.equal((await link(world, server, alice, gist)).uri, uri)
  await ownersBecome(server, 'alice', [alice])
  await alice.remove(CLAIMS, rkeyOf(uri))
  await ownersBecome(server, 'alice', [])
  assert.equal((await lookup()).code, 1)
  assert.equal((await world.run(['verify', 'alice.test', ...trust])).code, 1)
})

test('what we write passes jose and the lexicons', async () => {
  const { account, gist, record } = await linked('judged')
  const schemas = lexicons()
  schemas.assertValidRecord(CLAIMS, (await account.list(CLAIMS))[0].value)
  const key = (await signer.list(KEYS)).find(({ uri }) => uri === record.sigs[0].src).value
  schemas.assertValidRecord(KEYS, key)
  const publicKey = await importJWK(JSON.parse(key.publicJwk), 'ES256')
  const payloads = [
    { claimUri: gist, did: account.did, 'identity.subject': 'judged', type: 'github' },
    { claimUri: gist, did: account.did, lastVerifiedAt: record.lastVerifiedAt, status: 'verified' },
  ]
  for (const [n, fields] of payloads.entries()) {
    const { payload, protectedHeader } = await compactVerify(record.sigs[n].attestation, publicKey)
    assert.deepEqual(protectedHeader, { alg: 'ES256', typ: 'JWT' })
    assert.equal(Buffer.from(payload).toString(), JSON.stringify(fields))
    assert.deepEqual(record.sigs[n].signedFields, Object.keys(fields))
  }
  await ownersBecome(server, 'judged', [account])
  const reply = await server.get('/xrpc/dev.keytrace.reverseLookup?type=github&subject=judged')
  schemas.assertValidXrpcOutput('dev.keytrace.reverseLookup', reply.json)

  const { services } = (await server.get('/api/services')).json
  await eventually(async () => assert.equal((await signer.list('dev.keytrace.recipe')).length, services.length))
  for (const { value } of await signer.list('dev.keytrace.recipe'))
    schemas.assertValidRecord('dev.keytrace.recipe', value)
})

test("linking again renews the record, and keeps the label and another signer's good signatures", async () => {
  const [bob, other] = [await world.account('bob'), await foreignSigner(await world.account('stranger'))]
  await other.publish()
  const gist = world.sites.gist({ owner: 'bob', content: proofFor(bob) })
  const { rkey, record } = await putClaim(other, bob, 'bob', { claimUri: gist })
  const broken = { ...record.sigs[0], attestation: `${record.sigs[0].attestation.slice(0, -6)}AAAAAA` }
  await bob.put(CLAIMS, rkey, { ...record, sigs: [broken, ...record.sigs], comment: 'work', extra: 1 })

  const renewed = await link(world, server, bob, ` ${gist.toUpperCase()}/?utm_source=x `)
  assert.partialDeepStrictEqual(renewed, {
    updated: true,
    record: { comment: 'work', extra: 1, createdAt: record.createdAt },
  })
  assert.deepEqual(renewed.record.sigs.slice(0, 2), record.sigs)

  const moved = world.sites.gist({ owner: 'Bob', content: proofFor(bob) })
  await Promise.all([link(world, server, bob, moved), link(world, server, bob, moved)])
  assert.deepEqual(
    (await bob.list(CLAIMS)).map(({ value }) => [value.claimUri, value.sigs.length]),
    [
      [moved, 2],
      [gist, 4],
    ],
  )
})

test("linking while another signer's key cannot be fetched leaves its record of another proof alone", async () => {
  const [ivy, away] = [await world.account('ivy'), await foreignSigner(await webAccount(world, 'away.example'))]
  world.sites.set('https://away.example/xrpc/com.atproto.repo.getRecord', { status: 502 })
  const theirs = await putClaim(away, ivy, 'ivy')
  const { record } = await link(world, server, ivy, world.sites.gist({ owner: 'ivy', content: proofFor(ivy) }))
  assert.deepEqual(
    (await ivy.list(CLAIMS)).map(({ value }) => value),
    [record, theirs.record],
  )
})

test('a domain is proved by a split TXT record among so many that TCP is needed', async () => {
  const account = await world.account('domainer')
  const filler = Array.from({ length: 40 }, (_, n) => `filler-${n}-${'x'.repeat(100)}`)
  world.dns.txt('_keytrace.example.com', [
    ...filler,
    [`keytrace-verification=${account.did.slice(0, 12)}`, account.did.slice(12)],
  ])
  assert.equal((await link(world, server, account, 'Example.COM')).claimUri, 'dns:example.com')
  assert.ok(world.dns.tcpQueries > 0)
  await ownersBecome(server, 'example.com', [account], { type: 'dns' })
})

test('a failed link says why and writes nothing', async () => {
  const carol = await world.account('carol')
  const [empty, down] = [1, 2].map(() => world.sites.gist({ owner: 'carol', content: 'private words' }))
  world.sites.set(world.sites.gistApi(down), { status: 503 })
  for (const [address, code, words] of [
    ['ftp://nowhere.example/x', 2, /No service we know.*selfsame services/],
    [empty, 1, new RegExp(`Post the proof .*We looked at https://gist.github.com/.*\\nThe proof:\\n.*${carol.did}`)],
    [down, 3, /Try again .*\nDetails:\n.*status 503/],
  ]) {
    for (const run of [
      runAs(world, carol, ['link', address, '--server', server.url]),
      world.run(['check', address, '--did', carol.did]),
    ]) {
      const result = await run
      assert.equal(result.code, code, result.stderr)
      assert.match(result.stdout, words)
    }
    assert.doesNotMatch((await server.post('/api/check', { claimUri: address, did: carol.did })).text, /private words/)
  }
  const wrong = await runAs(world, { ...carol, appPassword: 'nope' }, ['link', empty, '--server', server.url])
  assert.deepEqual([wrong.code, /app password/.test(wrong.stderr)], [2, true])
  assert.equal((await runAs(world, carol, ['link', empty, '--server', world.relay.url])).code, 3)
  assert.deepEqual(await carol.list(CLAIMS), [])
})

describe('service tokens', () => {
  for (const curve of ['P-256', 'K-256']) {
    for (const form of ['multikey', 'legacy']) {
      test(`${curve}, ${form} key`, async () => {
        const name = `${curve}-${form}`.toLowerCase()
        const account = await webAccount(world, `${name}.example`, { curve, form })
        const { status, json } = await attest(
          await account.serviceAuth(signer.did),
          world.sites.gist({ owner: name, content: account.did }),
        )
        assert.equal(status, 200)
        assert.equal((await server.post('/api/validate', { did: account.did, record: json })).json.verdict, 'verified')
        assert.equal((await server.post('/api/validate', { did: signer.did, record: json })).json.verdict, 'invalid')
      })
    }
  }

  test('only a fresh token for this signer and method works, and only once', async () => {
    const [dave, eve] = [await world.account('dave'), await world.account('eve')]
    const gist = world.sites.gist({ owner: 'dave', content: proofFor(dave) })
    const good = await dave.serviceAuth(signer.did)
    const [header, payload] = good.split('.')
    const expiring = await dave.xrpc('com.atproto.server.getServiceAuth', {
      params: { aud: signer.did, lxm: CLAIMS, exp: Math.floor(Date.now() / 1000) + 2 },
    })
    await eventually(() => assert.ok(JSON.parse(atob(expiring.token.split('.')[1])).exp * 1000 < Date.now()))
    for (const token of [
      '',
      expiring.token,
      await dave.serviceAuth(eve.did),
      await dave.serviceAuth(signer.did, 'app.bsky.feed.post'),
      `${header}.${payload}.${(await eve.serviceAuth(signer.did)).split('.')[2]}`,
      `${Buffer.from('{"alg":"none"}').toString('base64url')}.${payload}.`,
    ]) {
      assert.equal((await attest(token, gist)).status, 401)
    }
    assert.equal((await attest(await eve.serviceAuth(signer.did), gist)).json.error, 'ProofMissing')
    const statuses = (await Promise.all([1, 2, 3].map(() => attest(good, gist)))).map(({ status }) => status)
    assert.deepEqual(statuses.sort(), [200, 401, 401])
  })
})

test('a file of records reads the same however it was saved', async () => {
  const { account } = await linked('filed')
  const records = [...(await account.list(CLAIMS)), ...(await signer.list(KEYS))]
  const text = JSON.stringify({ records }, null, 1).replaceAll('\n', '\r\n')
  const utf16 = Buffer.from(`\ufeff${text}`, 'utf16le')
  const file = join(tempDir(), 'records.json')
  const verify = (...args) => world.run(['verify', '--json', ...trust, '--records', ...args], { stdin: text })
  const expected = await verify('-', '--offline')
  assert.equal(expected.code, 0)
  for (const saved of [
    `\ufeff${text}`,
    utf16,
    Buffer.from(utf16).swap16(),
    JSON.stringify(records),
    records.map((record) => JSON.stringify(record)).join('\n'),
  ]) {
    writeFileSync(file, saved)
    assert.deepEqual((await verify(file, '--offline')).json, expected.json)
  }
  writeFileSync(file, JSON.stringify(records[0]))
  assert.deepEqual([(await verify(file, '--offline')).code, (await verify(file, '--recheck')).code], [3, 0])
  writeFileSync(file, text.slice(0, 99))
  assert.equal((await verify(file)).code, 2)
})

test('an unreachable PDS is "could not tell", not "no claims"', async (t) => {
  const proxy = await startProxy(async (request, forward) =>
    request.url.includes('/xrpc/') ? { status: 503 } : forward(),
  )
  t.after(proxy.stop)
  assert.equal((await world.run(['verify', signer.did, ...proxy.flags])).code, 3)
  assert.equal((await world.run(['verify', 'nobody.test'])).code, 1)
  assert.equal((await world.run(['verify', 'not a handle'])).code, 2)
})

test("people's words cannot steer the terminal", async () => {
  const account = await world.account('noisy')
  await account.put(CLAIMS, 'a', {
    type: 'x\u001b[2J',
    claimUri: 'y',
    identity: { subject: '\u009b\u202e' },
    sigs: [],
    createdAt: 'z',
  })
  for (const args of [[], ['--json']]) {
    const { stdout } = await world.run(['verify', account.did, ...args])
    assert.ok(stdout.includes('untrusted') && !['\u001b', '\u009b', '\u202e'].some((c) => stdout.includes(c)))
  }
})

test('JSON that is hidden in a string under a reserved key is never unpacked', async () => {
  const hide = (value) => ({ '$serde_json::private::RawValue': JSON.stringify(value) })
  const { did } = signer
  world.sites.set('https://api.github.com/gists/abcd', {
    json: hide({ owner: { login: 'a', id: 1 }, files: { a: { content: did } } }),
  })
  const { json } = await server.post('/api/check', { did, claimUri: 'https://gist.github.com/a/abcd' })
  assert.equal(json.outcome, 'unreachable')
  assert.equal((await server.post('/api/validate', { did, record: hide({}) })).status, 400)
  const { code, stderr } = await world.run(['verify', '--offline', '--records', saved(JSON.stringify(hide([])))])
  assert.deepEqual([code, /no key may start/.test(stderr)], [2, true])
})

test('routes refuse bad requests in JSON, for any origin', async () => {
  const many = (count) => ({ queries: Array(count).fill({ q: 'github:a' }) })
  for (const [reply, status, error] of [
    [server.get('/xrpc/dev.keytrace.reverseLookup?type=github'), 400, 'InvalidRequest'],
    [server.get('/xrpc/dev.keytrace.reverseLookup?type=myspace&subject=tom'), 400, 'UnknownType'],
    [server.get('/xrpc/dev.keytrace.other'), 404, 'MethodNotImplemented'],
    [server.get('/api/lookup?q=who%20knows'), 400, 'InvalidRequest'],
    [server.get('/api/recent?cursor=x'), 400, 'InvalidRequest'],
    [server.get('/api/claims/nobody.test'), 404, 'NotFound'],
    [server.get('/api/claims/%ff'), 400, 'InvalidRequest'],
    [server.get('/api/check'), 405, 'InvalidRequest'],
    [server.post('/api/lookup', many(501)), 400, 'InvalidRequest'],
    [server.post('/api/validate', { did: signer.did, record: 'x'.repeat(300_000) }), 413, 'TooLarge'],
  ]) {
    const { json, headers, ...rest } = await reply
    assert.deepEqual(
      [rest.status, json?.error, typeof json?.message, headers.get('access-control-allow-origin')],
      [status, error, 'string', '*'],
    )
  }
  assert.equal((await server.post('/api/lookup', many(500))).json.results.length, 500)
  const { results } = (
    await server.post('/api/lookup', {
      queries: [
        { type: 'nope', subject: 'a' },
        { type: 'github', subject: "'; --" },
      ],
    })
  ).json
  assert.partialDeepStrictEqual(results, [{ error: 'UnknownType' }, { total: 0 }])
  assert.ok((await server.get('/openapi.json')).json.paths['/api/attestations'].post)
})

test('recent claims come in pages', async () => {
  const names = ['one', 'two', 'three']
  for (const name of names) await ownersBecome(server, name, [(await linked(name)).account])
  const first = (await server.get('/api/recent?limit=2')).json
  const second = (await server.get(`/api/recent?limit=1&cursor=${first.cursor}`)).json
  assert.deepEqual(
    [...first.claims, ...second.claims].map(({ subject }) => subject),
    names.reverse(),
  )
})

test('secrets stay secret, and a stop lets a request finish', async () => {
  const account = await world.account('keeper')
  const token = 'a-github-token'
  let own = await world.serve({ signer: account, args: ['--log', 'debug'], env: { SELFSAME_GITHUB_TOKEN: token } })
  const secretFile = join(own.dataDir, 'secret')
  assert.equal(statSync(secretFile).mode & 0o777, 0o600)
  await assert.rejects(world.serve({ dataDir: own.dataDir }), /another selfsame serve/)

  const gist = world.sites.gist({ owner: 'keeper', content: '' })
  world.sites.set(world.sites.gistApi(gist), { status: 404, delay: 700 })
  const slow = own.post('/api/check', { claimUri: gist, did: account.did })
  await eventually(() =>
    assert.ok(world.sites.requests.some(({ headers }) => headers.authorization === `Bearer ${token}`)),
  )
  assert.equal(await own.stop(), 0)
  assert.equal((await slow).json.outcome, 'missing')

  const stored = readdirSync(own.dataDir)
    .filter((name) => name !== 'secret')
    .map((name) => readFileSync(join(own.dataDir, name), 'latin1'))
  for (const secret of [account.appPassword, token, readFileSync(secretFile, 'utf8').trim()]) {
    assert.ok(![own.logs(), ...stored].some((text) => text.includes(secret)))
  }
  await assert.rejects(
    own.restart({ env: { SELFSAME_SECRET: 'another secret, long enough' } }),
    /code 2[\s\S]*does not match/,
  )
  await assert.rejects(own.restart({ signer }), /code 2[\s\S]*holds the keys of/)
  await assert.rejects(own.restart({ signer: { ...account, appPassword: 'nope' } }), /code 2[\s\S]*was refused/)
  own = await own.restart()
  assert.equal((await account.list(KEYS)).length, 1)
})

test('rates are limited, more tightly where we fetch', async () => {
  const limited = await world.serve({ args: ['--rate-limit', '40'] })
  const count = async (path, times) => {
    const replies = await Promise.all(
      Array.from({ length: times }, (_, n) => limited.get(path, { headers: { 'x-forwarded-for': `192.0.2.${n}` } })),
    )
    assert.ok(replies.every(({ status, headers }) => status !== 429 || headers.get('retry-after') > 0))
    return replies.filter(({ status }) => status !== 429).length
  }
  assert.ok((await count('/api/claims/x', 20)) < 15)
  assert.ok((await count('/api/lookup?q=github:a', 60)) < 40)
  assert.equal(await count('/healthz', 60), 60)
})
