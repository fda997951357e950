// What somebody meets on their first visit: the wizard, a failure, their own domain, their keys and their page.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { after, before, test } from 'node:test'
import { inspect, launchBrowser, press, signIn } from '../support/browser.mjs'
import { CLAIMS, proofFor, runAs, sshKey, startWorld, webAccount } from '../support/index.mjs'
import { openPage, sees, unfold } from '../support/pages.mjs'
import { drawPicture, png, setPersona } from '../support/persona.mjs'

const PUBLIC_KEYS = 'dev.keytrace.userPublicKey'

let world, server, browser
before(async () => {
  world = await startWorld()
  server = await world.serve({ signer: await world.account('signer') })
  browser = await launchBrowser()
})
after(async () => {
  await browser.close()
  await world.stop()
})

const visit = (t, path, options) => openPage(t, browser, server, path, options)
const hrefOf = (page, name) => page.getByRole('link', { name }).getAttribute('href')
const tiles = (page) => page.locator('.tile:visible').evaluateAll((all) => all.map((tile) => tile.lastChild.data))

test('the most used services come first, and the filter knows their everyday names', async (t) => {
  const page = await visit(t, '/link')
  assert.deepEqual((await tiles(page)).slice(0, 4), ['GitHub', 'Domain', 'Mastodon and fediverse', 'X (Twitter)'])
  await inspect(page, 'link-signed-out')
  await page.getByLabel('Filter the services').fill(' GPG')
  assert.deepEqual(await tiles(page), ['OpenPGP key'])
  await page.getByLabel('Filter the services').fill('myspace')
  await sees(page, 'No service has that name')
  await inspect(page, 'link-no-service')

  const plain = await visit(t, '/link', { javaScriptEnabled: false })
  await plain.getByLabel('Filter the services').fill('hn')
  await press(plain, 'Filter')
  await plain.waitForURL(/filter=hn/)
  assert.deepEqual(await tiles(plain), ['Hacker News'])
})

test('the wizard is seen before signing in, comes back to the same step, and says a failure once', async (t) => {
  const [account, page] = [await world.account('walker'), await visit(t, '/link?type=X')]
  assert.equal(await hrefOf(page, 'Post it on X'), 'https://x.com/intent/tweet?text=')
  assert.equal(await page.getByRole('button', { name: 'Copy' }).count(), 0)
  await page.goto('/link?type=github')
  assert.equal(await hrefOf(page, 'https://gist.github.com'), 'https://gist.github.com')
  await inspect(page, 'link-github-signed-out')
  const gist = 'https://gist.github.com/walker/abc123'
  await page.getByLabel('Link to the gist').fill(gist)
  await press(page, 'Sign in to link')
  await signIn(page, account)
  assert.equal(new URL(page.url()).hash, '#where')
  assert.equal(await page.getByLabel('Link to the gist').inputValue(), gist)

  await press(page, 'Check and link')
  const told = `Check that the link is right, and leads to a public proof of your own. We looked at ${gist}: it is gone, private or mistyped.`
  await sees(page, `Not linked yet. ${told}`)
  assert.doesNotMatch(await page.locator('#outcome').innerText(), /api\.github|404/)
  await inspect(page, 'link-gone')
  await unfold(page, 'Details')
  await sees(page, 'https://api.github.com/gists/abc123 (status 404)')
  assert.equal((await page.locator('#outcome').innerText()).match(/gone, private/g).length, 1)

  const { code, stdout } = await runAs(world, account, ['link', gist, '--server', server.url])
  assert.deepEqual([code, stdout.split('\n')[1], stdout.match(/gone, private/g).length], [1, told, 1])
  assert.match(stdout, /Details:\n.*api\.github\.com.*status 404/)

  await page.goto('/link?type=twitter')
  assert.equal(new URL(await hrefOf(page, 'Post it on X')).searchParams.get('text'), proofFor(account))
  await inspect(page, 'link-x')
  await page.goto('/me')
  assert.equal(await page.getByText('is your handle').count(), 0)

  const key = sshKey()
  await unfold(page, 'Publish a key')
  await page.getByLabel('Your public key').fill(readFileSync(key.privateFile, 'utf8'))
  assert.match(await page.locator('#key').evaluate((box) => box.validationMessage), /private key/)
  const form = { csrf: await page.locator('[name=csrf]').first().inputValue(), key: await page.inputValue('#key') }
  const refused = await (await page.request.post('/me/keys', { form })).text()
  assert.deepEqual([/PRIVATE key/.test(refused), refused.includes(form.key.split('\n')[1])], [true, false])
  assert.equal((await page.request.post('/me/keys', { form: { key: 'x' } })).status(), 403)

  await page.getByLabel('Your public key').fill('not a key')
  await press(page, 'Publish')
  await sees(page, 'That is not a public key')
  assert.equal(await page.inputValue('#key'), 'not a key')
  await inspect(page, 'me-key-refused')
  await unfold(page, 'Publish a key')
  await page.getByLabel('Your public key').fill(`\ufeff ${readFileSync(key.file, 'utf8')}`)
  await page.getByLabel('What to call it').fill('Laptop')
  await press(page, 'Publish')
  await sees(page, 'The key is published')
  assert.partialDeepStrictEqual((await account.list(PUBLIC_KEYS))[0].value, {
    fingerprint: key.subject,
    label: 'Laptop',
  })
  await inspect(page, 'me-key')
  await unfold(page, 'Retract this key')
  await press(page, 'Retract key')
  await sees(page, 'The key is retracted')
  assert.equal((await server.get(`/@${account.did}.keys`)).text, '')
})

for (const [domain, type, path] of [
  ['me.example.com', 'dns', '/link'],
  ['example.org', 'website', '/me'],
]) {
  test(`a handle that is one's own domain is linked in one click, as a ${type} claim`, async (t) => {
    const account = await world.account(`owner-${type}`)
    await account.rename(domain)
    if (type === 'dns') world.dns.txt(`_atproto.${domain}`, `did=${account.did}`)
    else world.sites.set(`https://${domain}/.well-known/atproto-did`, { body: account.did })
    const page = await visit(t, `/signin?next=${path}`)
    await signIn(page, account)
    await inspect(page, `own-${type}`)
    await press(page, `Link ${domain}`)
    await sees(page, `${domain} is linked`)
    assert.partialDeepStrictEqual((await account.list(CLAIMS))[0].value, { type, identity: { subject: domain } })
    await page.goto('/me')
    assert.equal(await page.getByText('is your handle').count(), 0)
  })
}

test('a profile has the Bluesky name and picture, unless they are only for those who are signed in', async (t) => {
  const account = await world.account('pictured')
  const cid = await setPersona(account, { displayName: 'Pia <b>Picture</b>' })
  const path = `/@${account.did}/picture/${cid}`
  const page = await visit(t, '/@pictured.test')
  const preview = (name) => page.locator(`meta[property="og:${name}"]`).getAttribute('content')
  await sees(page, 'Pia <b>Picture</b>')
  assert.equal(await page.locator('.monogram img').evaluate((image) => image.naturalWidth), 192)
  assert.deepEqual(
    [await preview('title'), await preview('image')],
    ['Pia <b>Picture</b> (@pictured.test)', server.url + path],
  )
  await inspect(page, 'profile-picture')

  await setPersona(account, { displayName: 'Pia Picture', labels: ['!no-unauthenticated'] })
  await page.reload()
  assert.doesNotMatch(await page.content(), /Pia|\/picture\//)
  assert.equal((await server.get(path)).status, 404)
  await page.goto('/signin?next=/@pictured.test')
  await signIn(page, account)
  await sees(page, 'Pia Picture')
  assert.deepEqual(
    [await preview('title'), await preview('image')],
    ['@pictured.test', `${server.url}/assets/preview.png`],
  )
  const { 'cache-control': caching, 'content-type': type } = (await page.request.get(path)).headers()
  assert.deepEqual([caching, type], ['private, max-age=300', 'image/png'])
})

test('only a small raster picture that is what its CID says is served', async () => {
  const account = await world.account('tricky')
  const status = async (cid, { did } = account) => (await server.get(`/@${did}/picture/${cid}`)).status
  for (const picture of [
    Buffer.from('<svg xmlns="http://www.w3.org/2000/svg"><script>alert(1)</script></svg>'),
    png(30_000, Buffer.alloc(0)),
    Buffer.concat([drawPicture(8), Buffer.alloc(1 << 20)]),
  ]) {
    const cid = await setPersona(account, { picture })
    assert.ok((await server.get('/@tricky.test')).text.includes(cid))
    assert.equal(await status(cid), 404)
  }
  const cid = await setPersona(account, { picture: drawPicture(8) })
  await server.get('/@tricky.test')
  assert.equal(await status(cid), 200)

  for (const [host, side, expected] of [
    ['honest.example', 8, 200],
    ['lying.example', 9, 404],
  ]) {
    const other = await webAccount(world, host)
    const value = { avatar: { cid, mimeType: 'image/jpeg' } }
    world.sites.set(`https://${host}/xrpc/com.atproto.repo.getRecord`, { json: { uri: 'at://x', value } })
    const location = `https://cdn.example/${side}`
    world.sites.set(`https://${host}/xrpc/com.atproto.sync.getBlob`, { status: 302, headers: { location } })
    world.sites.set(location, { body: drawPicture(side) })
    assert.deepEqual([await status(cid, other), await status(cid, other)], [expected, expected])
    assert.equal(world.sites.requests.filter(({ url }) => url === location).length, 1)
  }
})
