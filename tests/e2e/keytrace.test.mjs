// Linking here makes no claim worse for any other reader.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import { inspect, launchBrowser, press, signIn } from '../support/browser.mjs'
import {
  CLAIMS,
  calls,
  deniesRecords,
  eventually,
  foreignSigner,
  jsonReply,
  keytraceReads,
  link,
  proofFor,
  putClaim,
  rkeyOf,
  runAs,
  signersOf,
  startProxy,
  startWorld,
  verdictsBecome,
} from '../support/index.mjs'

let world, signer, keytrace, server, browser
before(async () => {
  world = await startWorld()
  signer = await world.account('signer')
  keytrace = await foreignSigner(await world.account('keytrace'))
  await keytrace.publish()
  server = await world.serve({ signer, args: ['--trust', keytrace.did] })
  browser = await launchBrowser()
})
after(async () => {
  await browser.close()
  await world.stop()
})

const recordAt = async (account, rkey) => (await account.list(CLAIMS)).find(({ uri }) => rkeyOf(uri) === rkey).value
const reads = (did, account, record) => keytraceReads(world, did, account.did, record)
const owners = async (q) =>
  (await server.get(`/api/lookup?${new URLSearchParams({ q })}`)).json.matches.map(({ did }) => did)

/** An account with a gist, and Keytrace's claim to it. `typed` spells the gist's address as Keytrace was given it. */
async function claimed(name, { typed = (gist) => gist, ...options } = {}) {
  const account = await world.account(name)
  const gist = world.sites.gist({ owner: name, content: proofFor(account) })
  return { account, gist, ...(await putClaim(keytrace, account, name, { claimUri: typed(gist), ...options })) }
}

/** The record that the server signs for this proof. */
async function attested(account, claimUri) {
  const headers = { authorization: `Bearer ${await account.serviceAuth(signer.did)}` }
  return (await server.post('/api/attestations', { claimUri }, { headers })).json
}

for (const form of ['current', 'earlier']) {
  test(`ours goes behind an attestation of the same fields, in its ${form} form`, async () => {
    const identity = { displayName: 'Theirs', avatarUrl: 'https://old.example/a.png', pronouns: 'they' }
    const { account, gist, rkey, record } = await claimed(`same${form}`, { form, identity })
    for (const _ of [1, 2]) assert.equal(rkeyOf((await link(world, server, account, gist)).uri), rkey)

    const shared = await recordAt(account, rkey)
    assert.deepEqual(shared.sigs.slice(0, 2), record.sigs)
    assert.deepEqual(signersOf(shared).slice(2), [signer.did, signer.did])
    assert.partialDeepStrictEqual(shared, {
      lastVerifiedAt: record.lastVerifiedAt,
      identity: { displayName: 'Theirs' },
    })
    assert.deepEqual(
      [shared.identity.pronouns, new URL(shared.identity.avatarUrl).host],
      ['they', 'avatars.githubusercontent.com'],
    )
    assert.ok(await reads(keytrace.did, account, shared))
    for (const did of [signer.did, keytrace.did]) {
      assert.equal((await world.run(['verify', account.did, '--trust', did])).code, 0)
    }
  })
}

test('withdrawing our key takes nothing from a record that we share', async (t) => {
  const other = await world.account('withdrawer')
  const own = await world.serve({ signer: other, args: ['--trust', keytrace.did] })
  t.after(own.kill)
  const { account, gist } = await claimed('sharer')
  await link(world, own, account, gist)
  await world.run(['keys', 'revoke', new Date().toISOString().slice(0, 10), '--data-dir', own.dataDir])
  await eventually(async () => {
    const { matches } = (await own.get('/api/lookup?q=github:sharer')).json
    const { claims } = (await own.get(`/api/claims/${account.did}`)).json
    assert.deepEqual([matches[0].signer, claims[0].signer, claims[0].verdict], [keytrace.did, keytrace.did, 'verified'])
  })
})

const DIFFERENT = {
  address: { typed: (gist) => `${gist}/` },
  oldest: { form: 'oldest' },
}
for (const [name, options] of Object.entries(DIFFERENT)) {
  test(`ours goes beside a record whose signed fields differ, and is the one renewed: ${name}`, async () => {
    const { account, gist, rkey, record } = await claimed(`other${name}`, options)
    const first = await link(world, server, account, gist)
    const another = world.sites.gist({ owner: `other${name}`, content: proofFor(account) })
    const second = await link(world, server, account, another)

    assert.deepEqual([first.updated, second.updated, second.uri], [false, true, first.uri])
    assert.deepEqual(await recordAt(account, rkey), record)
    assert.ok(await reads(keytrace.did, account, record))
    assert.ok(await reads(signer.did, account, second.record))
    await verdictsBecome(server, account, ['verified', 'verified'])
  })
}

test('an attestation that cannot be checked just now is kept, and one whose key is proved gone is not', async (t) => {
  const { account, gist, rkey, record } = await claimed('unsure')
  const theirKeys = ({ url }) => url.includes(encodeURIComponent(keytrace.did))
  const down = async (request, forward) => (theirKeys(request) ? { status: 503 } : forward())
  const unpublished = await foreignSigner(await world.account('careless'))
  const anotherKey = async (request, forward) =>
    theirKeys(request) && calls(request, 'repo.getRecord')
      ? jsonReply(200, { uri: keytrace.keyUri, value: unpublished.keyRecord })
      : forward()
  for (const habit of [down, deniesRecords(theirKeys), anotherKey]) {
    const proxy = await startProxy(habit)
    t.after(proxy.stop)
    await link(world, server, account, gist, ...proxy.flags)
    assert.deepEqual((await recordAt(account, rkey)).sigs.slice(0, 2), record.sigs)
  }

  await putClaim(unpublished, account, 'unsure', { rkey, claimUri: gist })
  assert.deepEqual(signersOf((await link(world, server, account, gist)).record), [signer.did, signer.did])
})

test('a later link repairs a record in which we stand first', async () => {
  for (const [name, options] of Object.entries({ same: {}, ...DIFFERENT })) {
    const { account, gist, rkey, record } = await claimed(`hurt${name}`, options)
    const ours = await attested(account, gist)
    const hurt = { ...ours, sigs: [...ours.sigs, ...(record.sigs ?? [record.sig])] }
    await account.put(CLAIMS, rkey, hurt)
    assert.ok(!(await reads(keytrace.did, account, hurt)))

    await link(world, server, account, gist)
    assert.ok(await reads(keytrace.did, account, await recordAt(account, rkey)), name)
    await verdictsBecome(server, account, name === 'same' ? ['verified'] : ['verified', 'verified'])
  }
})

test('a record is repaired even when another of the same account is the one renewed', async () => {
  const { account, gist, rkey, record } = await claimed('twice')
  const ours = await attested(account, gist)
  await account.put(CLAIMS, rkey, { ...ours, sigs: [...ours.sigs, ...record.sigs] })
  const another = world.sites.gist({ owner: 'twice', content: proofFor(account) })
  await account.put(CLAIMS, 'own', await attested(account, another))

  assert.equal(rkeyOf((await link(world, server, account, another)).uri), 'own')
  assert.deepEqual((await recordAt(account, rkey)).sigs, record.sigs)
})

/** An account with Keytrace's claim and ours to one Mastodon account, which the two signers name differently. */
async function underTwoNames(name) {
  const account = await world.account(name)
  const claimUri = world.sites.mastodon({ name, server: 'social.example', domain: 'apex.example', bio: account.did })
  const theirs = await putClaim(keytrace, account, name, { type: 'activitypub', claimUri })
  await link(world, server, account, `@${name}@apex.example`)
  return { account, claimUri, ...theirs }
}

test('pages show an account once, with all its signers, and act on all its records', async (t) => {
  const { account, claimUri, rkey, record } = await underTwoNames('dave')
  const gist = world.sites.gist({ owner: 'dave', content: proofFor(account) })
  await putClaim(keytrace, account, 'dave', { claimUri: gist })
  await link(world, server, account, gist)
  assert.deepEqual(
    (await account.list(CLAIMS)).map(({ value }) => value.claimUri),
    [gist, claimUri, claimUri],
  )

  const page = await (await browser.newContext({ locale: 'en-US', baseURL: server.url })).newPage()
  t.after(() => page.context().close())
  await page.goto('/@dave.test')
  assert.deepEqual(await page.locator('.card h3').allTextContents(), ['dave', 'dave@apex.example'])
  for (const text of await page.locator('li.card').allInnerTexts()) {
    assert.match(text, /@signer\.test/)
    assert.match(text, /@keytrace\.test/)
  }
  await inspect(page, 'profile-two-signers')
  await eventually(async () => {
    assert.equal((await server.get('/api/recent')).json.claims.filter(({ did }) => did === account.did).length, 3)
  })
  assert.match((await server.get('/@dave.test/badge.svg')).text, />2 verified accounts</)
  assert.equal((await server.get('/')).text.match(/href="\/@dave\.test"/g).length, 2)

  await page.goto('/me')
  await signIn(page, account)
  await inspect(page, 'me-two-signers')
  const act = async (button, outcome) => {
    const card = page.locator('li.card', { hasText: 'apex.example' })
    await card.getByText('Label, retract or delete').click()
    await press(card, button)
    await page.getByText(outcome).waitFor()
  }
  await act('Re-verify', 'fresh signature')
  assert.deepEqual(await recordAt(account, rkey), record)
  await act('Retract', 'is retracted')
  const statuses = async () => (await account.list(CLAIMS)).map(({ value }) => value.status)
  assert.deepEqual(await statuses(), ['verified', 'retracted', 'retracted'])
  await act('Delete', 'is deleted')
  assert.deepEqual(await statuses(), ['verified'])
})

test('the command line retracts or deletes an account by any of its names, or one record by its address', async () => {
  const { account, rkey } = await underTwoNames('erin')
  const run = async (...args) => await runAs(world, account, [...args, '--json'])
  const one = await run('retract', rkey)
  assert.deepEqual([one.json.retracted.map(rkeyOf), /1 other record/.test(one.stderr)], [[rkey], true])
  assert.equal((await run('retract', '@erin@apex.example')).json.retracted.length, 2)
  assert.equal((await run('unlink', '@erin@social.example')).json.deleted.length, 2)
  assert.deepEqual(await account.list(CLAIMS), [])
})

test("another signer's claim is found under the name that our audit confirmed, and under no other", async (t) => {
  const [account, lapsed] = [await world.account('fern'), await world.account('gail')]
  for (const [name, holder, bio] of [
    ['gail', lapsed, 'no proof'],
    ['fern', account, account.did],
  ]) {
    const claimUri = world.sites.mastodon({ name, server: 'social.example', domain: 'apex.example', bio })
    await putClaim(keytrace, holder, name, { type: 'activitypub', claimUri })
  }
  const claimUri = `https://tangled.org/strings/${account.did}/3kabc`
  for (const name of [account.did, account.handle]) {
    world.sites.set(`https://tangled.org/strings/${name}/3kabc/raw`, { json: { did: account.did } })
  }
  await putClaim(keytrace, account, account.did, { type: 'tangled', claimUri })

  for (const name of ['@Fern@Apex.Example', '@fern@social.example', 'tangled:fern.test', `tangled:${account.did}`]) {
    await eventually(async () => assert.deepEqual(await owners(name), [account.did], name))
  }
  await eventually(async () => {
    assert.equal((await server.get('/api/lookup?q=@gail@social.example')).json.matches[0].proof, 'missing')
  })
  assert.deepEqual(await owners('@gail@apex.example'), [])
  const exact = await server.get('/xrpc/dev.keytrace.reverseLookup?type=tangled&subject=fern.test')
  assert.equal(exact.json.total, 0)

  await link(world, server, account, claimUri)
  const elsewhere = await world.account('fern2')
  await putClaim(keytrace, account, elsewhere.did, { type: 'tangled', claimUri: `${claimUri}2` })
  const proxy = await startProxy(async ({ url }, forward) =>
    url === `/${elsewhere.did}` ? { status: 503 } : forward(),
  )
  t.after(proxy.stop)
  assert.equal((await runAs(world, account, ['unlink', 'tangled:fern.test', ...proxy.flags])).code, 3)
  assert.equal((await runAs(world, account, ['unlink', 'tangled:fern.test', '--json'])).json.deleted.length, 2)
})

test('our instructions name the places where Keytrace looks too', async () => {
  const { services } = (await server.get('/api/services')).json
  const steps = (type) => JSON.stringify(services.find((service) => service.type === type))
  assert.match(steps('github'), /a file called proof\.md/)
  assert.doesNotMatch(steps('dns'), /nothing to add/)
})
