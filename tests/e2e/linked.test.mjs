// LinkedClaims: the signer's mirrors, and people's opinions.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import { base58btc } from 'multiformats/bases/base58'
import { CID } from 'multiformats/cid'
import { inspect, launchBrowser, press, signIn } from '../support/browser.mjs'
import {
  CLAIMS,
  eventually,
  lexicons,
  link,
  ownersBecome,
  pgpKey,
  runAs,
  saved,
  sshKey,
  startWorld,
  verdictsBecome,
} from '../support/index.mjs'

const LINKED = 'com.linkedclaims.claim'
let world, server, signer
before(async () => {
  world = await startWorld()
  signer = await world.account('signer')
  server = await world.serve({ signer })
})
after(() => world.stop())

async function linked(name) {
  const account = await world.account(name)
  return Object.assign(
    account,
    await link(world, server, account, world.sites.gist({ owner: name, content: account.did })),
  )
}
const about = async (subject, more, from = server) =>
  (await from.get(`/api/linked-claims?${new URLSearchParams({ subject, ...more })}`)).json
const say = async (account, rkey, subject, claimType) =>
  (await account.put(LINKED, rkey, { subject, claimType, confidence: 1, createdAt: new Date().toISOString() })).uri
const outline = (claims) =>
  claims.map(({ claimType, status, claims }) => [`${claimType} ${status}`, ...outline(claims)])

test('an attestation is mirrored with the hash of its record, marked when revoked, and removed with its claim', async () => {
  const alice = await linked('alice')
  const mirror = (fields) =>
    eventually(async () => {
      const { claims } = await about(alice.did)
      assert.partialDeepStrictEqual(claims, [
        { author: signer.did, claimType: 'identity', record: { object: 'github:alice', ...fields } },
      ])
      assert.equal(claims.length, 1)
      return claims[0].record
    })
  const [{ cid }] = await alice.list(CLAIMS)
  const source = { uri: alice.uri, digestMultibase: base58btc.encode(CID.parse(cid).multihash.bytes) }
  lexicons().assertValidRecord(LINKED, await mirror({ confidence: '1', source }))
  await world.run(['revoke', alice.uri, '--data-dir', server.dataDir])
  await mirror({ confidence: '0', aspect: 'revoked' })
  await runAs(world, alice, ['unlink', alice.uri])
  await eventually(async () => assert.deepEqual(await signer.list(LINKED), []))
})

test('opinions are listed with their authors, end only by their own word, and change no verdict', async () => {
  const [bob, carol, dave] = [await linked('bob'), await world.account('carol'), await world.account('dave')]
  const opine = async (account, ...args) => (await runAs(world, account, [...args, '--json'])).json.uri
  const endorsement = await opine(carol, 'dispute', bob.uri)
  assert.equal(
    await opine(carol, 'endorse', bob.uri.replace(bob.did, 'bob.test'), '--statement', 'We have met.'),
    endorsement,
  )
  const dispute = await opine(dave, 'dispute', bob.uri)
  lexicons().assertValidRecord(LINKED, (await carol.list(LINKED))[0].value)
  assert.equal((await runAs(world, dave, ['endorse', `${bob.uri}x`])).code, 1)

  await say(dave, 'a', endorsement, 'revocation')
  await say(dave, 'b', dispute, 'supersedes')
  await say(dave, 'c', bob.uri, 'revocation')
  await dave.put(LINKED, 'junk', { subject: bob.uri, claimType: 7 })
  const expected = [
    ['revocation ignored'],
    ['dispute superseded', ['supersedes active']],
    ['endorsement active', ['revocation ignored']],
  ]
  await eventually(async () => assert.deepEqual(outline((await about(bob.uri)).claims), expected))
  await ownersBecome(server, 'bob', [bob])
  await verdictsBecome(server, bob, ['verified'])
  const first = await about(bob.uri, { limit: 2 })
  assert.deepEqual(
    (await about(bob.uri, { cursor: first.cursor })).claims.map(({ author }) => author),
    [carol.did],
  )

  const late = await world.serve()
  await eventually(async () =>
    assert.deepEqual(outline((await about(bob.uri, {}, late)).claims).sort(), expected.toSorted()),
  )
  await late.stop()
  await dave.deactivate()
  await opine(carol, 'endorse', bob.uri, '--withdraw')
  await eventually(async () => assert.deepEqual((await about(bob.uri)).claims, []))
})

test('a chain stops at its depth, and a cycle stops', async () => {
  const account = await world.account('looper')
  const uri = (n) => `at://${account.did}/${LINKED}/n${n}`
  for (let n = 1; n <= 8; n++) await say(account, `n${n}`, uri(n - 1), 'rating')
  await say(account, 'n11', uri(12), 'rating')
  await say(account, 'n12', uri(11), 'rating')
  const depth = async (subject, more) => outline((await about(subject, more)).claims).flat(20).length
  await eventually(async () => assert.equal(await depth(uri(11), { depth: 5 }), 2))
  assert.deepEqual([await depth(uri(0)), await depth(uri(0), { depth: 99 })], [3, 5])
})

test('a signed-in visitor endorses a claim, on a page that also shows keys and statements', async (t) => {
  const [erin, frank, browser] = [await linked('erin'), await world.account('frank'), await launchBrowser()]
  t.after(() => browser.close())
  const [pgp, ssh] = [pgpKey(t), sshKey()]
  pgp.notate(`proof@ariadne.id=at://${erin.did}`, 'proof@ariadne.id=dns:erin.example')
  world.dns.txt('erin.example', [`openpgp4fpr:${pgp.subject}`])
  world.sites.set(`https://keys.openpgp.org/vks/v1/by-fingerprint/${pgp.fingerprint}`, { body: pgp.export() })
  for (const args of [
    ['key', 'add', ssh.file, '--label', 'Laptop'],
    ['key', 'add', saved(pgp.export())],
    ['statement', 'publish', saved(pgp.clearsign('This is my only account.'))],
  ])
    await runAs(world, erin, args)

  const page = await browser.newPage({ locale: 'en-US' })
  await page.goto(`${server.url}/signin?next=/@erin.test`)
  await signIn(page, frank)
  await page.getByText('Endorse or dispute').click()
  await page.getByLabel('Your reason').fill('We work together.')
  await press(page, 'Endorse')
  await page.getByText('That is saved').waitFor()
  await link(world, server, erin, pgp.fingerprint)
  await eventually(async () => {
    await page.goto(`${server.url}/@erin.test`)
    assert.match(
      await page.locator('main').innerText(),
      /@frank.test endorses this: “We work together.”.*Proven to be theirs.*no proof that they hold it.*This is my only account/s,
    )
  })
  await inspect(page, 'profile-full')
  await page.getByRole('link', { name: 'Its Keyoxide claims' }).click()
  await page.getByText('Holds').waitFor()
  await inspect(page, 'import')
})
