// An owner sees trouble coming, and gets an honest claim back.
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import { inspect, launchBrowser, press, signIn } from '../support/browser.mjs'
import { CLAIMS, eventually, link, ownersBecome, proofFor, runAs, startWorld } from '../support/index.mjs'

const PROBE = { owner: 'octocat', id: '6cad326836d38bd3a7ae', content: 'Hello' }
const year = new Date().getUTCFullYear()

let world, server, browser
before(async () => {
  world = await startWorld()
  server = await world.serve({
    signer: await world.account('signer'),
    args: ['--recheck-interval', '1s', '--revoke-after', '6s'],
    env: { SELFSAME_GITHUB_TOKEN: 'not-a-real-token' },
  })
  browser = await launchBrowser()
})
after(async () => {
  await browser.close()
  await world.stop()
})

async function myAccounts(account) {
  const page = await (await browser.newContext({ locale: 'en-US', baseURL: server.url })).newPage()
  await page.goto('/me')
  await signIn(page, account)
  return page
}

const comesToSay = (page, pattern) =>
  eventually(async () => {
    await page.goto('/me')
    assert.match(await page.locator('main').innerText(), pattern)
  })

/** The titles in an account's feed, oldest first, as the browser's XML parser reads them. */
async function feedTitles(page, actor) {
  const { status, headers, text } = await server.get(`/@${actor}/feed.atom`)
  assert.deepEqual([status, headers.get('content-type')], [200, 'application/atom+xml; charset=utf-8'])
  const entries = await page.evaluate((text) => {
    const feed = new DOMParser().parseFromString(text, 'application/xml')
    if (feed.querySelector('parsererror')) throw new Error(text)
    const fields = (entry) => ['title', 'id', 'updated'].map((name) => entry.querySelector(name).textContent)
    return [...feed.getElementsByTagNameNS('http://www.w3.org/2005/Atom', 'entry')].map(fields)
  }, text)
  assert.equal(new Set(entries.map(([, id]) => id)).size, entries.length)
  assert.ok(entries.every(([, , updated]) => Date.parse(updated) > 0))
  return entries.map(([title]) => title).reverse()
}

test('a missing proof is announced, revoked only when the service can be read, and restored by itself', async () => {
  const alice = await world.account('alice')
  const page = await myAccounts(alice)
  const post = () => world.sites.gist({ owner: 'alice', id: 'abc123', content: proofFor(alice) })
  const gist = post()
  await link(world, server, alice, gist)
  const record = await alice.list(CLAIMS)
  world.sites.remove(world.sites.gistApi(gist))

  await comesToSay(page, new RegExp(`the claim will be revoked on \\d+ \\w+ ${year}`))
  const notice = await page.locator('.notice').innerText()
  for (const part of [gist, proofFor(alice), 'It answered 404', 'proof.md']) assert.ok(notice.includes(part), notice)
  await inspect(page, 'me-missing')
  await eventually(async () => assert.match((await server.get('/status')).text, /at github are held back \(1\)/))
  await page.goto('/status')
  await inspect(page, 'status-held')
  await ownersBecome(server, 'alice', [alice])

  world.sites.gist(PROBE)
  await ownersBecome(server, 'alice', [])
  await comesToSay(page, /We revoked this claim on .*: its proof stayed missing\. Put the proof back by/)
  await inspect(page, 'me-revoked')

  post()
  await ownersBecome(server, 'alice', [alice])
  assert.deepEqual(await alice.list(CLAIMS), record)
  const titles = ['Linked', 'Proof missing', 'Revoked', 'Restored'].map((what) => `${what}: alice on GitHub`)
  assert.deepEqual(await feedTitles(page, 'Alice.test'), titles)
  await page.goto('/@alice.test')
  const address = await page.locator('link[type="application/atom+xml"]').getAttribute('href')
  assert.equal(address, `/@${alice.did}/feed.atom`)

  assert.equal((await runAs(world, alice, ['unlink', 'github:alice'])).code, 0)
  await eventually(async () => assert.deepEqual(await feedTitles(page, alice.did), []))
  assert.equal((await world.run(['block', alice.did, '--data-dir', server.dataDir])).code, 0)
  assert.equal((await server.get(address)).status, 404)
})

test('a renamed account is linked under its new name in one click', async () => {
  const bob = await world.account('bob')
  const page = await myAccounts(bob)
  const profile = (login) => ({ json: { login, id: 77, type: 'User', bio: bob.did } })
  world.sites.set('https://api.github.com/users/bob', profile('bob'))
  await link(world, server, bob, 'https://github.com/bob')
  for (const path of ['user/77', 'users/robert']) world.sites.set(`https://api.github.com/${path}`, profile('robert'))
  world.sites.remove('https://api.github.com/users/bob')

  await ownersBecome(server, 'bob', [])
  await comesToSay(page, /This account is now called robert/)
  await inspect(page, 'me-renamed')
  await press(page, 'Link robert')
  await page.getByText('linked under its new name').waitFor()
  await ownersBecome(server, 'robert', [bob])
  assert.equal((await bob.list(CLAIMS)).length, 1)
})

test('a claim that is retracted while it is revoked does not come back with its proof', async () => {
  const carol = await world.account('carol')
  const owners = (accounts) => ownersBecome(server, 'carol.example', accounts, { type: 'dns' })
  world.dns.txt('carol.example', [carol.did])
  await link(world, server, carol, 'carol.example')
  await owners([carol])
  world.dns.remove('carol.example')
  await owners([])
  assert.equal((await runAs(world, carol, ['retract', 'carol.example'])).code, 0)
  await eventually(async () =>
    assert.match((await server.get('/@carol.test/feed.atom')).text, /its owner retracted it/),
  )
})
