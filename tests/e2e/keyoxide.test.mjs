// Coming from Keyoxide.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import { ServiceProviderDefinitions } from 'doipjs'
import { pgpKey, saved, startWorld } from '../support/index.mjs'

const DID = 'did:plc:somebodymovingtoatproto'
let world, server
before(async () => {
  world = await startWorld()
  server = await world.serve()
})
after(() => world.stop())

const run = (profile) => world.run(['import', 'keyoxide', profile, '--did', DID, '--json'])
const outcomes = ({ claims }) => Object.fromEntries(claims.map(({ uri, outcome }) => [uri, outcome]))

test("a key's notations are checked by the same recipes, however the key is named", async (t) => {
  const key = pgpKey(t, { address: 'me@home.example' })
  const token = `openpgp4fpr:${key.fingerprint}`
  world.dns.txt('home.example', [token])
  world.sites.set('https://git.example/api/v1/repos/me/forgejo_proof', {
    json: { owner: { login: 'me' }, description: `https://keyoxide.org/${key.subject}` },
  })
  world.sites.set('https://live.example/api/config', { json: { socialHandles: [{ url: token }] } })
  world.sites.set('https://keybase.io/_/api/1.0/user/lookup.json', {
    json: {
      status: { code: 0 },
      them: { basics: { username: 'me' }, public_keys: { primary: { key_fingerprint: key.subject } } },
    },
  })
  const expected = {
    [world.sites.gist({ owner: 'me', content: `[Verifying my key: ${token}]` })]: 'confirmed',
    'dns:home.example?type=TXT': 'confirmed',
    'https://git.example/me/forgejo_proof': 'confirmed',
    'https://live.example': 'confirmed',
    'https://keybase.io/me': 'confirmed',
    [world.sites.gist({ owner: 'me', content: `${token}0 ${DID}` })]: 'missing',
    'xmpp:me@home.example': 'unsupported',
  }
  key.notate(...Object.keys(expected).map((uri) => `proof@ariadne.id=${uri}`))
  for (const path of [`by-fingerprint/${key.fingerprint}`, 'by-email/me%40home.example'])
    world.sites.set(`https://keys.openpgp.org/vks/v1/${path}`, { body: key.export() })

  for (const profile of [
    key.subject,
    'me@home.example',
    `https://keyoxide.org/hkp/${key.fingerprint}`,
    saved(key.export()),
    saved(key.gpg(['--export'])),
  ]) {
    const { code, json, stderr } = await run(profile)
    assert.deepEqual([code, outcomes(json)], [1, expected], stderr)
    assert.equal(json.claims.find(({ type }) => type === 'dns').proof, `keytrace-verification=${DID}`)
  }
  assert.deepEqual(outcomes((await server.post('/api/import/keyoxide', { profile: key.export() })).json), expected)
  assert.match((await server.get(`/import?key=${key.subject}`)).text, /Holds/)
  assert.equal((await server.post('/api/check', { claimUri: 'home.example', did: DID })).json.outcome, 'missing')
})

test('a signature profile counts only as far as it is signed', async (t) => {
  const key = pgpKey(t)
  world.dns.txt('signed.example', [`openpgp4fpr:${key.subject}`])
  const profile = key.clearsign('Hello\nproof=dns:signed.example\n')
  assert.equal((await run(saved(profile))).code, 1)
  world.sites.set(`https://keys.openpgp.org/vks/v1/by-fingerprint/${key.fingerprint}`, { body: key.export() })
  const { code, json } = await run(saved(`proof=dns:before.example\n${profile}proof=dns:after.example`))
  assert.deepEqual([code, outcomes(json)], [0, { 'dns:signed.example': 'confirmed' }])
  assert.match((await run(saved(profile.replace('signed.example', 'forged.example')))).stderr, /does not match/)
  assert.equal((await run('no such thing')).code, 2)
})

test("our recipes take the addresses that doipjs's own examples take", async (t) => {
  const { services } = (await server.get('/api/services')).json
  // Where we differ on purpose: `true` is an address that we take and it does not.
  const DIFFERENCES = [
    [
      'a profile holds a proof too',
      true,
      ({ type, uri }) => ['forem', 'forgejo'].includes(type) && new URL(uri).pathname.split('/').length === 2,
    ],
    [
      'people paste links without https, or a link for a domain',
      true,
      ({ type, uri }) => uri.startsWith('http:') || type === 'dns',
    ],
    ['a path on a shared host does not prove a server', false, ({ type }) => type === 'owncast'],
  ]
  let [compared, differing] = [0, 0]
  for (const [name, { tests }] of Object.entries(ServiceProviderDefinitions.data)) {
    const type = name === 'gitea' ? 'forgejo' : name
    for (const { uri, shouldMatch } of services.some((service) => service.type === type) ? tests : []) {
      const taken = (await server.post('/api/check', { claimUri: uri, did: DID, type })).json.outcome !== 'unsupported'
      compared++
      if (taken === shouldMatch) continue
      differing++
      assert.ok(
        DIFFERENCES.some(([, ours, applies]) => ours === taken && applies({ type, uri })),
        `${type} ${uri}`,
      )
    }
  }
  assert.ok(compared > 70)
  t.diagnostic(`${compared} addresses compared, ${differing} differ on purpose`)
})
