// The website, in Chromium, against the PDS's own sign-in and consent pages.
import assert from 'node:assert/strict'
import { execSync } from 'node:child_process'
import { after, before, test } from 'node:test'
import { inspect, launchBrowser, press, signIn } from '../support/browser.mjs'
import {
  CLAIMS,
  foreignSigner,
  link,
  ownersBecome,
  proofFor,
  putClaim,
  rkeyOf,
  startWorld,
  verdictsBecome,
} from '../support/index.mjs'
import { openPage, sees, unfold } from '../support/pages.mjs'

let world, server, browser, other
before(async () => {
  world = await startWorld()
  other = await foreignSigner(await world.account('stranger'))
  await other.publish()
  server = await world.serve({ signer: await world.account('signer'), args: ['--trust', other.did] })
  browser = await launchBrowser()
})
after(async () => {
  await browser.close()
  await world.stop()
})

const visit = (t, path, options) => openPage(t, browser, server, path, options)

async function member(t, name, options) {
  const [account, page] = [await world.account(name), await visit(t, '/me', options)]
  await signIn(page, account)
  return { account, page }
}

async function search(page, text) {
  await page.goto('/')
  await page.getByRole('searchbox').fill(text)
  await page.keyboard.press('Enter')
  await page.waitForURL((url) => url.pathname !== '/')
  return new URL(page.url()).pathname
}

test('sign in, fail a proof, fix it, link, be found, retract and sign out', async (t) => {
  const [alice, page] = [
    await world.account('alice'),
    await visit(t, '/', { permissions: ['clipboard-read', 'clipboard-write'] }),
  ]
  await inspect(page, 'home-empty')
  await page.getByRole('link', { name: 'Link an account of your own' }).click()
  await page.getByRole('link', { name: 'Sign in', exact: true }).click()
  await page.getByLabel('Your handle or DID').fill('nobody.test')
  await press(page, 'Continue')
  await sees(page, 'No account has the handle')
  await inspect(page, 'signin')
  await signIn(page, alice, { typed: ' @Alice.Test ' })
  await inspect(page, 'link')

  await page.getByRole('link', { name: 'GitHub' }).click()
  await press(page, 'Copy')
  const proof = await page.evaluate(() => navigator.clipboard.readText())
  assert.equal(proof, proofFor(alice))
  const gist = world.sites.gist({ owner: 'alice', content: 'to do', id: 'a11ce' })
  await page.getByLabel('Link to the gist').fill(gist)
  await press(page, 'Check and link')
  await sees(page, 'Not linked yet')
  assert.equal(await page.getByLabel('Link to the gist').inputValue(), gist)
  await inspect(page, 'link-failed')
  world.sites.gist({ owner: 'alice', content: proof, id: 'a11ce' })
  await press(page, 'Check and link')
  await sees(page, 'is linked')
  await inspect(page, 'link-done')

  await page.getByRole('link', { name: 'See your page' }).click()
  assert.equal(await page.getByRole('link', { name: 'alice', exact: true }).getAttribute('rel'), 'me')
  await sees(page, 'Signed by @signer.test')
  await unfold(page, 'How this was checked')
  await press(page, 'Check again now')
  await sees(page, 'The proof is there right now')
  await inspect(page, 'profile-checked')
  await ownersBecome(server, 'alice', [alice])
  for (const text of ['github:Alice', 'https://github.com/alice', '@alice.test', 'https://bsky.app/profile/alice.test'])
    assert.equal(await search(page, text), '/@alice.test')
  assert.equal(await search(page, alice.did), `/@${alice.did}`)
  assert.equal(await search(page, 'github:nobody'), '/search')
  await inspect(page, 'search-nothing')

  await page.goto('/me')
  await unfold(page, 'Label, retract or delete')
  await press(page, 'Retract')
  await sees(page, 'The claim is retracted')
  await inspect(page, 'me-retracted')
  await ownersBecome(server, 'alice', [])
  await verdictsBecome(server, alice, ['revoked'])

  const [cookie] = await page.context().cookies(server.url)
  assert.partialDeepStrictEqual(cookie, { httpOnly: true, sameSite: 'Lax' })
  await press(page, 'Sign out')
  await page.getByRole('link', { name: 'Sign in' }).waitFor()
  assert.equal((await server.get('/me', { headers: { cookie: `${cookie.name}=${cookie.value}` } })).status, 303)
})

test('each step shows as it ends, and everything works without JavaScript', async (t) => {
  const { account, page } = await member(t, 'bob')
  const held = Promise.withResolvers()
  world.sites.set('https://git.example/api/v1/users/bob', { json: { login: 'bob', description: account.did } })
  world.sites.set('https://git.example/api/v1/orgs/bob', () => held.promise)
  await page.goto('/link?type=forgejo')
  await page.getByLabel('Link to the profile').fill('git.example/bob')
  await press(page, 'Check and link')
  await sees(page, 'api/v1/users/bob answered 200')
  held.resolve({ status: 404 })
  await sees(page, 'is linked')

  const plain = await visit(t, '/link', { javaScriptEnabled: false, storageState: await page.context().storageState() })
  await plain.getByLabel('Link to the proof').fill('Bob.Example')
  await press(plain, 'Check and link')
  await sees(plain, 'Not linked yet')
  world.dns.txt('bob.example', [account.did])
  await press(plain, 'Check and link')
  await sees(plain, 'is linked')
  await verdictsBecome(server, account, ['verified', 'verified'])
})

test('a claim is repaired, labelled and deleted, and a concurrent edit is left alone', async (t) => {
  const { account, page } = await member(t, 'carol')
  const claimUri = world.sites.gist({ owner: 'carol', content: account.did })
  const { rkey, record } = await putClaim(other, account, 'carol', { claimUri })
  await account.put(CLAIMS, rkey, { ...record, identity: { subject: 'torvalds' } })
  await page.reload()
  await sees(page, 'Its signature does not hold')
  await press(page, 'Re-verify')
  await sees(page, 'fresh signature')
  const [repaired] = await account.list(CLAIMS)
  assert.deepEqual(
    [rkeyOf(repaired.uri), repaired.value.identity.subject, repaired.value.sigs.slice(0, 2)],
    [rkey, 'carol', record.sigs],
  )

  await account.put(CLAIMS, rkey, { ...repaired.value, comment: 'from elsewhere' })
  for (const [outcome, comment] of [
    ['changed somewhere else', 'from elsewhere'],
    ['The label is saved', 'Work'],
  ]) {
    await unfold(page, 'Label, retract or delete')
    await page.getByLabel('A label of your own').fill('Work')
    await page.keyboard.press('Enter')
    await sees(page, outcome)
    assert.equal((await account.list(CLAIMS))[0].value.comment, comment)
  }
  await page.getByLabel('Name').fill('x'.repeat(200))
  await page.getByLabel('Bio').fill('Keeps bees.')
  await press(page, 'Save')
  await sees(page, 'at most 128 characters')
  await page.getByLabel('Name').fill('Carol')
  await press(page, 'Save')
  await sees(page, 'Your page is saved')
  assert.partialDeepStrictEqual((await account.list('dev.keytrace.profile'))[0].value, {
    displayName: 'Carol',
    bio: 'Keeps bees.',
  })
  await inspect(page, 'me')
  await unfold(page, 'Label, retract or delete')
  await press(page, 'Delete')
  await sees(page, 'You have not linked any accounts')
})

test("nobody can touch another's claims, or write without our form", async (t) => {
  const [victim, { account, page }] = [await world.account('victim'), await member(t, 'mallory')]
  const [theirs, own] = [await putClaim(other, victim, 'victim'), await putClaim(other, account, 'mallory')]
  const csrf = await page.locator('[name=csrf]').first().inputValue()
  const post = async (path, form, headers) =>
    (await page.request.post(path, { form, headers, maxRedirects: 0 })).status()
  const cidOf = async (owner) => (await owner.list(CLAIMS))[0].cid
  for (const rkey of [theirs.rkey, encodeURIComponent(`at://${victim.did}/${CLAIMS}/${theirs.rkey}`)]) {
    assert.equal(
      await post(`/me/claims/${rkey}`, {
        csrf,
        act: 'delete',
        cid: await cidOf(victim),
        did: victim.did,
        repo: victim.did,
      }),
      404,
    )
  }
  const form = { act: 'delete', cid: await cidOf(account) }
  for (const path of [`/me/claims/${own.rkey}`, '/me/profile', '/link', '/signout', '/signin']) {
    assert.equal(await post(path, form), 403)
    assert.equal(await post(path, { ...form, csrf }, { 'sec-fetch-site': 'cross-site' }), 403)
  }
  assert.deepEqual([(await victim.list(CLAIMS)).length, (await account.list(CLAIMS)).length], [1, 1])
})

test('a profile shows only what is signed as verified, and its words as words', async (t) => {
  const account = await world.account('dana')
  const nasty = '<img src=https://evil.example/x>\u202e\u0007'
  const { rkey, record } = await putClaim(other, account, 'dana')
  const unsigned = {
    displayName: 'Linus',
    profileUrl: 'https://evil.example/',
    avatarUrl: 'https://evil.example/a.png',
  }
  await account.put(CLAIMS, rkey, { ...record, comment: nasty, identity: { subject: 'dana', ...unsigned } })
  await account.put(CLAIMS, 'forged', {
    ...record,
    claimUri: 'javascript:alert(1)',
    identity: { subject: nasty.repeat(4) },
  })
  await account.put(CLAIMS, 'junk', { sigs: 1 })
  await putClaim(other, account, 'dana@victim.example', { type: 'activitypub', claimUri: 'https://evil.example/@dana' })
  await account.put('dev.keytrace.profile', 'self', { displayName: nasty, bio: `</p>${nasty}` })

  const page = await visit(t, '/@dana.test')
  const links = await page.$$eval('main a', (all) =>
    all.map(({ href }) => href).filter((href) => !href.startsWith(location.origin)),
  )
  assert.deepEqual(links, [`https://bsky.app/profile/${account.did}`, 'https://github.com/dana', record.claimUri])
  assert.deepEqual(await page.locator('.pill').allTextContents(), ['Verified', 'Invalid', 'Invalid', 'Unconfirmed'])
  const html = await page.content()
  assert.ok(!['Linus', '\u202e', '\u0007'].some((text) => html.includes(text)))
  assert.equal(
    await page.locator('meta[property="og:description"]').getAttribute('content'),
    'Verified as dana on GitHub.',
  )
  assert.ok(await page.$$eval('img', (all) => all.every((image) => image.naturalWidth > 0)))
  await inspect(page, 'profile-mixed')

  assert.deepEqual(
    (await server.get('/@dana.test', { headers: { accept: 'application/json' } })).json,
    (await server.get('/api/claims/dana.test')).json,
  )
  assert.match((await server.get('/@dana.test/badge.svg')).text, />1 verified account</)
  assert.match((await server.get('/')).headers.get('content-security-policy'), /^default-src 'none'/)
})

test("the other pages are accessible, and the developers' examples run", async (t) => {
  const owners = [await world.account('first1'), await world.account('second1')]
  for (const account of owners) {
    await link(world, server, account, world.sites.gist({ owner: 'shared', content: account.did }))
  }
  await ownersBecome(server, 'shared', owners)
  const page = await visit(t, '/search?q=github:shared')
  assert.equal(await page.locator('.person').count(), 2)
  await inspect(page, 'search')
  for (const path of [
    '',
    'services',
    'services/activitypub',
    'services/npm',
    'status',
    '@nobody.test',
    'nowhere',
    'developers',
  ]) {
    await page.goto(`/${path}`)
    await inspect(page, path.replace('/', '-') || 'home')
  }
  assert.equal(await page.locator('.card h3').first().textContent(), 'GET /api/lookup')
  for (const command of await page.locator('.copy pre').allTextContents()) {
    assert.match(execSync(`${command} --silent --fail --noproxy '*'`, { encoding: 'utf8' }), /did:plc:/)
  }
})

for (const javaScriptEnabled of [true, false]) {
  test(`a proof that will expire says when before it is signed (scripts: ${javaScriptEnabled})`, async (t) => {
    const { account, page } = await member(t, `brief-${javaScriptEnabled}`)
    const state = { javaScriptEnabled, storageState: await page.context().storageState() }
    const form = await visit(t, '/link', state)
    await form.getByLabel('Link to the proof').fill(world.sites.discordInvite(account, '2031-05-08T10:00:00+00:00'))
    await press(form, 'Check and link')
    await sees(form, 'Not linked yet. The proof expires on 2031-05-08')
    assert.deepEqual(await account.list(CLAIMS), [])
    if (javaScriptEnabled) await inspect(form, 'link-expires')
    await press(form, 'Link it anyway')
    await sees(form, 'is linked')
    assert.equal((await account.list(CLAIMS)).length, 1)
  })
}
