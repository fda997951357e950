// What the recipes' own examples cannot show: real sockets, real signatures, and the operator's side.
import assert from 'node:assert/strict'
import { verify } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { gzipSync } from 'node:zlib'
import {
  eventually,
  foreignSigner,
  link,
  ownersBecome,
  proofFor,
  putClaim,
  startWorld,
  tempDir,
} from '../support/index.mjs'
import { listen } from '../support/listen.mjs'

const ACTIVITY = { 'content-type': 'application/activity+json' }
let world, server, other, alice
before(async () => {
  world = await startWorld()
  alice = await world.account('alice')
  other = await foreignSigner(await world.account('stranger'))
  await other.publish()
  server = await world.serve({
    signer: await world.account('signer'),
    args: ['--trust', other.did, '--public-url', 'https://id.example'],
  })
})
after(() => world.stop())

const actor = (id, summary) => ({ id, type: 'Person', preferredUsername: 'alice', summary })
const check = (address, ...args) => world.run(['check', address, '--did', alice.did, '--json', ...args])
const owners = async (q) =>
  (await server.get(`/api/lookup?${new URLSearchParams({ q })}`)).json.matches.map(({ did }) => did)

test('a server that answers only signed requests can check ours against our actor', async () => {
  const id = 'https://strict.example/users/alice'
  world.sites.set('https://strict.example/@alice', { status: 302, headers: { location: '/users/alice' } })
  world.sites.set(id, async ({ headers, url }) => {
    if (!headers.signature) return { status: 401 }
    const fields = Object.fromEntries(
      [...headers.signature.matchAll(/(\w+)="([^"]*)"/g)].map((match) => match.slice(1)),
    )
    const { publicKey, preferredUsername, id: owner } = (await server.get(new URL(fields.keyId).pathname)).json
    const finger = await server.get(`/.well-known/webfinger?resource=acct:${preferredUsername}@id.example`)
    const signed = fields.headers
      .split(' ')
      .map((name) => `${name}: ${name === '(request-target)' ? `get ${url}` : headers[name]}`)
    const good = verify(
      'sha256',
      Buffer.from(signed.join('\n')),
      publicKey.publicKeyPem,
      Buffer.from(fields.signature, 'base64'),
    )
    const known =
      publicKey.id === fields.keyId &&
      finger.json.links[0].href === owner &&
      Math.abs(Date.parse(headers.date) - Date.now()) < 60_000
    return good && known ? { json: actor(id, proofFor(alice)), headers: ACTIVITY } : { status: 403 }
  })
  assert.equal((await link(world, server, alice, 'strict.example/@alice')).identity.subject, 'alice@strict.example')
  await eventually(async () => assert.deepEqual(await owners('@Alice@Strict.Example'), [alice.did]))
  assert.partialDeepStrictEqual(await check('strict.example/@alice'), { code: 3, json: { outcome: 'unreachable' } })
})

test('a minimal HTTP/1.0 server is understood', async (t) => {
  const replies = {
    '/@alice': 'HTTP/1.0 302\r\nLocation: users/alice\r\n\r\n',
    '/users/alice': `HTTP/1.0 200\r\nContent-Type: application/activity+json\r\n\r\n${JSON.stringify(actor('https://tiny.example/users/alice', alice.did))}`,
  }
  const tiny = await listen(
    createServer((socket) =>
      socket.once('data', (head) => socket.end(replies[String(head).split(' ')[1]] ?? 'HTTP/1.0 404\r\n\r\n')),
    ),
  )
  t.after(tiny.stop)
  const { json } = await check('https://tiny.example/@alice', '--connect-to', `tiny.example=http://${tiny.address}`)
  assert.equal(json.identity?.subject, 'alice@tiny.example', json.hint)
})

test('a compressed reply is read, and a slug cannot reach into a GraphQL query', async () => {
  const body = gzipSync(JSON.stringify({ items: [{ about_me: alice.did }] }))
  world.sites.set('https://api.stackexchange.com/2.3/users/7', { body, headers: { 'content-encoding': 'gzip' } })
  assert.equal((await check('stackoverflow.com/users/7/x')).json.identity.subject, '7@stackoverflow.com')

  let sent
  world.sites.set('https://api.opencollective.com/graphql/v2', (_request, _url, text) => {
    sent = JSON.parse(text)
    return { json: { data: { account: null } } }
  })
  assert.equal((await check('opencollective.com/Alice')).code, 1)
  assert.deepEqual([sent.variables, sent.query.includes('alice')], [{ slug: 'alice' }, false])
})

test('an address that fits several services is found out, or asked about', async () => {
  const unknown = await check('https://git.example/alice')
  assert.deepEqual([unknown.code, /--type.*None of these answered.*forgejo/.test(unknown.json.hint)], [2, true])
  world.sites.set('https://git.example/api/v1/users/alice', { json: { login: 'alice', description: alice.did } })
  assert.equal((await check('https://git.example/alice')).json.type, 'forgejo')
  world.sites.set('https://git.example/api/users/by_username', { json: { username: 'alice', summary: alice.did } })
  assert.match((await check('https://git.example/alice')).json.hint, /--type.*any of forem \(DEV and Forem\), forgejo/)
  assert.equal((await check('https://git.example/alice', '--type', 'Forem')).code, 0)
  assert.match((await check('https://x.com/alice')).json.hint, /proof goes in a post/)
})

test("another signer's fediverse subject is filed under the host of its proof", async () => {
  const [honest, liar, split] = [
    await world.account('honest'),
    await world.account('liar'),
    await world.account('split'),
  ]
  const claim = (account, subject, claimUri) => putClaim(other, account, subject, { type: 'activitypub', claimUri })
  for (const host of ['social.example', 'evil.example']) world.sites.set(`https://${host}/@alice`, { status: 503 })
  const id = 'https://mastodon.home.example/@alice'
  world.sites.set(id, { json: actor(id, split.did), headers: ACTIVITY })
  const json = {
    subject: 'acct:alice@home.example',
    links: [{ rel: 'self', type: ACTIVITY['content-type'], href: id }],
  }
  for (const host of ['home.example', 'mastodon.home.example'])
    world.sites.set(`https://${host}/.well-known/webfinger`, { json })

  await claim(liar, 'alice@social.example', 'https://evil.example/@alice')
  await claim(liar, 'alice', 'https://evil.example/@alice')
  await claim(honest, 'Alice', 'https://social.example/@alice')
  await claim(split, 'alice@home.example', id)
  await eventually(async () => assert.deepEqual(await owners('alice@home.example'), [split.did]))
  assert.deepEqual(await owners('https://social.example/@alice'), [honest.did])
  assert.deepEqual(await owners('alice@evil.example'), [liar.did])
  await ownersBecome(server, 'alice@social.example', [], { type: 'activitypub' })
})

test('npm needs its registry to check, but not to index', async () => {
  const address = '+ @alice/keytrace-claim@1.0.0'
  assert.match((await check(address)).json.hint, /npm\.registry.*npm config get registry/)
  const versions = { '1.0.0': { did: alice.did, _npmUser: { name: 'alice' } } }
  world.sites.set('https://registry.example/@alice/keytrace-claim', { json: { versions } })
  assert.equal((await check(address, '--set', 'npm.registry=https://registry.example/')).json.type, 'npm')
  assert.match((await check(address, '--set', 'github.token=x')).stderr, /SELFSAME_GITHUB_TOKEN/)
  await putClaim(other, alice, 'alice', {
    type: 'npm',
    claimUri: 'https://www.npmjs.com/package/@alice/keytrace-claim',
  })
  await ownersBecome(server, 'alice', [alice], { type: 'npm' })
})

test("an operator's own recipe is tested, listed and used, and a faulty one is refused at start", async () => {
  const text = readFileSync(new URL('../../docs/recipes.md', import.meta.url), 'utf8')
    .split('```json')[1]
    .split('```')[0]
  const folder = tempDir()
  const file = join(folder, 'pets.json')
  writeFileSync(file, Buffer.from(`\ufeff${text}`, 'utf16le'))
  assert.match((await world.run(['recipe', 'test', file])).stdout, /5 passed, 0 failed/)
  assert.match((await world.run(['services', '--recipes', folder])).stdout, /^pets +Pets/m)
  world.sites.set('https://pets.example/api/users/rex', { json: { id: 1, login: 'rex', bio: alice.did } })
  assert.equal((await check('pets.example/@rex', '--recipes', folder)).code, 0)

  writeFileSync(file, text.replace('"missing"', '"confirmed"'))
  assert.equal((await world.run(['recipe', 'test', file])).code, 1)
  writeFileSync(file, text.replace('{name}', '{nmae}'))
  await assert.rejects(
    world.serve({ args: ['--recipes', folder] }),
    /code 2.*pets\.json: verification\.steps\[0\]\.url: nothing sets \{nmae\}/s,
  )
})
