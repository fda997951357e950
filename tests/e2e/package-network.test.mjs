// How the JavaScript package treats hosts that fail, lie or point elsewhere. Only loopback is ever dialled.
import assert from 'node:assert/strict'
import { createServer } from 'node:http'
import { before, test } from 'node:test'
import { listen } from '../support/listen.mjs'
import { installPackage } from '../support/package.mjs'
import { judgeInJs, PDS, serveRecords, vectors } from '../support/vectors.mjs'

const [current] = vectors.cases
const [claim, key] = current.records
const OWNER = claim.uri.split('/')[2]

let claims
before(async () => {
  claims = (await installPackage()).claims
})

const claimsWith = (fetch, options) =>
  claims.getClaimsForDid(OWNER, { trustedSigners: [vectors.trust], fetch, ...options })
const count = (asked, part) => asked.filter((address) => address.includes(part)).length
const never = () => new Promise(() => {})

/** The usual network, but for the requests whose address has `part`. */
function except(part, reply, usual = serveRecords(current.records)) {
  return async (address, init) => (address.includes(part) ? reply(address, init) : usual(address, init))
}

/** Copies of the claim, each of which names a key of its own. */
function underKeys(howMany) {
  return Array.from({ length: howMany }).flatMap((_, n) => {
    const src = `${key.uri}.${n}`
    const sigs = claim.value.sigs.map((sig) => ({ ...sig, src }))
    return [
      { uri: `${claim.uri}${n}`, value: { ...claim.value, sigs } },
      { ...key, uri: src },
    ]
  })
}

test('a private address in a DID document is never asked', async () => {
  const refused = `http://pds.example https://user@pds.example https://localhost https://a.localhost. https://intranet
    https://db.internal https://printer.local https://2130706433 https://0x7f.1 https://0.0.0.0 https://10.1.2.3
    https://100.64.0.1 https://169.254.169.254 https://172.31.0.1 https://192.0.0.8 https://192.168.0.1
    https://198.18.0.1 https://203.0.113.5 https://224.0.0.1 https://255.255.255.255 https://[::] https://[::1]
    https://[::ffff:10.0.0.1] https://[64:ff9b::a00:1] https://[2001::1] https://[2001:db8::1] https://[2002:a00:1::]
    https://[fc00::1] https://[fe80::1] https://[ff02::1] https://①②⑦.0.0.1 https://a.localhost..`
  for (const pds of refused.split(/\s+/)) {
    const asked = []
    const expected = { code: 'Unreachable', message: /not a public https address/ }
    await assert.rejects(claimsWith(serveRecords(current.records, { pds, asked })), expected, pds)
    assert.equal(count(asked, '/xrpc/'), 0, pds)
  }
  const allowed = 'pds.example:8443/admin?x 1.1.1.1 100.128.0.1 172.32.0.1 [2606:4700::1111] [2001:4860::1] 10.example'
  for (const host of allowed.split(' ')) {
    const asked = []
    const { summary } = await claimsWith(serveRecords(current.records, { pds: `https://${host}`, asked }))
    assert.deepEqual([summary.verified, count(asked, 'admin')], [1, 0], host)
  }
  for (const did of ['did:web:localhost%3A1', 'did:web:db.internal', 'did:web:10.0.0.1', 'did:web:a.example:path']) {
    await assert.rejects(claims.getClaimsForDid(did, { fetch: () => assert.fail('it was asked') }), /not a/)
  }
})

test('nor is one that a redirect leads to, unless that is allowed', async (t) => {
  let reached = 0
  const inner = await listen(createServer((_, response) => response.end(`{"records":[],"n":${++reached}}`)))
  const outer = await listen(
    createServer((_, response) => response.writeHead(302, { location: `http://${inner.address}/` }).end()),
  )
  t.after(() => Promise.all([inner.stop(), outer.stop()]))
  const viaOuter = except(PDS, (_, init) => fetch(`http://${outer.address}`, init))
  await assert.rejects(claimsWith(viaOuter), /not a public https address/)
  assert.equal(reached, 0)
  assert.equal((await claimsWith(viaOuter, { allowPrivateAddresses: true })).summary.total, 0)
  assert.equal(reached, 1)

  const moved = except(PDS, (address) => Response.redirect(address.replace(PDS, 'https://moved.example')))
  assert.equal((await claimsWith(moved)).summary.verified, 1)
  await assert.rejects(claimsWith(except(PDS, (address) => Response.redirect(address))), /too many redirects/)
})

test('a list that cannot be had whole is never "no claims"', async () => {
  const endless = () => new ReadableStream({ pull: (stream) => stream.enqueue(new Uint8Array(1 << 20).fill(32)) })
  let pages = 0
  const firstPage = () => Response.json({ records: [claim], cursor: 'more' })
  for (const [name, reply] of Object.entries({
    down: () => Promise.reject(new TypeError('fetch failed')),
    silent: never,
    'silent after its headers': () => new Response(new ReadableStream({ pull: never })),
    failing: () => new Response('Bad Gateway', { status: 502 }),
    busy: () => Response.json({ error: 'RateLimitExceeded' }, { status: 429 }),
    refusing: () => Response.json({ error: 'InvalidRequest' }, { status: 400 }),
    'a web page': () => new Response('<html>'),
    'other JSON': () => Response.json({}),
    endless: () => new Response(endless()),
    'many small values': () => Response.json({ records: [{ uri: 'a', value: Array(200_000).fill({}) }] }),
    'entries that are not records': () => Response.json({ records: [{}, 7] }),
    'the same page again': firstPage,
    'a second page that fails': (address) => (address.includes('cursor') ? Response.error() : firstPage()),
    'one record on each page': () => Response.json({ records: [{ uri: `${++pages}` }], cursor: 'more' }),
  })) {
    await assert.rejects(
      claimsWith(except('listRecords', reply), { timeout: name.includes('silent') ? 100 : 10_000 }),
      { code: 'Unreachable' },
      name,
    )
  }
  assert.equal(pages, 50)
  await assert.rejects(claimsWith(except(OWNER, () => new Response('', { status: 503 }))), { code: 'Unreachable' })
  await assert.rejects(claimsWith(except(OWNER, () => Response.json({ id: 'did:plc:other' }))), /another id/)
  await assert.rejects(claimsWith(except(OWNER, () => new Response('', { status: 404 }))), { code: 'NotFound' })
})

test("a PDS cannot place a record in somebody else's repo", async () => {
  const fetch = except('listRecords', () => Response.json({ records: [claim] }))
  const [found] = (await claims.getClaimsForDid('did:plc:thief', { trustedSigners: [vectors.trust], fetch })).claims
  assert.deepEqual([found.uri.split('/')[2], found.verdict], ['did:plc:thief', 'invalid'])
})

test('keys are fetched once, all at the same time, and listed if they are many', async () => {
  const asked = []
  const usual = serveRecords(underKeys(16), { asked })
  const { promise: allAsked, resolve } = Promise.withResolvers()
  let waiting = 0
  const together = except(
    'getRecord',
    (address) => (++waiting === 16 ? resolve() : 0) || allAsked.then(() => usual(address)),
    usual,
  )
  const reports = await Promise.all([claimsWith(together), claimsWith(together)])
  reports.push(await claimsWith(together))
  assert.ok(reports.every(({ summary }) => summary.verified === 16))
  assert.deepEqual([count(asked, 'getRecord'), count(asked, `/${vectors.trust}`)], [16, 1])
  await claimsWith(together, { cacheTime: 0 })
  assert.equal(count(asked, 'getRecord'), 32)

  asked.length = 0
  const { summary, claims: found } = await claimsWith(serveRecords(underKeys(300).slice(0, -1), { asked }))
  assert.deepEqual([summary.verified, found.at(-1).failureKind, asked.length], [299, 'transient', 4])
})

test('made-up keys soon cost no request, and a PDS that denies a key or cannot list drops no claim', async () => {
  const asked = []
  const fetch = serveRecords([key], { asked })
  for (const made of underKeys(20).filter(({ uri }) => uri.includes(OWNER))) {
    assert.equal((await judgeInJs(claims, { records: [made] }, { fetch })).verdict, 'unknown')
  }
  assert.deepEqual([count(asked, 'getRecord'), count(asked, 'listRecords')], [1, 1])

  const denying = except('getRecord', () => Response.json({ error: 'RecordNotFound' }, { status: 400 }))
  assert.equal((await claimsWith(denying)).summary.verified, 1)
  const keyList = 'collection=dev.keytrace.serverPublicKey&limit'
  const unlistable = except(keyList, () => new Response('', { status: 500 }), serveRecords(underKeys(17)))
  assert.equal((await claimsWith(unlistable)).summary.verified, 17)
})

test('a key is kept for ten minutes at most, and a failure not at all', async (t) => {
  t.mock.timers.enable({ apis: ['Date'] })
  let isDown = true
  const options = {
    fetch: except('getRecord', () => Response.json(key, { status: isDown ? 502 : 200 })),
    cacheTime: Infinity,
  }
  const verdict = async () => (await judgeInJs(claims, current, options)).verdict
  assert.equal(await verdict(), 'unknown')
  isDown = false
  assert.equal(await verdict(), 'verified')
  isDown = true
  t.mock.timers.tick(599_999)
  assert.equal(await verdict(), 'verified')
  t.mock.timers.tick(1)
  assert.equal(await verdict(), 'unknown')
})

test('a signer whose handle cannot be resolved leaves its claims unknown, and one that does not exist does not', async () => {
  const verdict = async (trustedSigners, status) => {
    const fetch = except('resolveHandle', () => Response.json({}, { status }))
    return (await judgeInJs(claims, current, { trustedSigners, fetch })).verdict
  }
  assert.equal(await verdict(['signer.example'], 502), 'unknown')
  assert.equal(await verdict(['signer.example=dns'], 502), 'untrusted')
  assert.equal(await verdict(['signer.example', vectors.trust], 502), 'verified')
  assert.equal(await verdict(['signer.example', ''], 400), 'untrusted')
})

test('following the feed outlasts failures, and says when it starts again', async () => {
  const cursors = []
  const page = (cursor) => Response.json({ changes: [{ op: 'remove', claim: cursor }], cursor })
  const replies = [
    page('a'),
    new Response('', { status: 503, headers: { 'retry-after': '-1' } }),
    Response.json({ changes: [], cursor: 'a' }),
    Response.json({ error: 'CursorExpired' }, { status: 410 }),
    page('b'),
    Response.json({ error: 'InvalidRequest' }, { status: 400 }),
  ]
  const fetch = async (address) => cursors.push(new URL(address).searchParams.get('cursor')) && replies.shift()
  const seen = []
  const client = claims.createClient({ serviceUrl: 'https://id.example/', fetch })
  const following = async () => {
    const onError = ({ status }) => seen.push(status)
    for await (const { reset, cursor } of client.follow({ cursor: 'old', onError })) seen.push(`${cursor} ${reset}`)
  }
  await assert.rejects(following, { code: 'InvalidRequest' })
  assert.deepEqual(seen, ['a false', 503, 'b true'])
  assert.deepEqual(cursors, ['old', 'a', 'a', 'a', null, 'b'])
})
