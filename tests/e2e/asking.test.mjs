// Asking as people ask: bare names, everyday names for services, and whole lists.
import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { inspect, launchBrowser, press } from '../support/browser.mjs'
import { eventually, foreignSigner, link, proofFor, putClaim, startWorld, tempDir } from '../support/index.mjs'
import { openPage, sees } from '../support/pages.mjs'
import { setPersona } from '../support/persona.mjs'

const X_ID = '1824308056351735809'
const MASTODON = `Account address,Show boosts,Notify on new posts,Languages
alice@social.example,true,false,"en, de"
=HYPERLINK(1),true,false,
nobody@social.example,true,false,
`
const archiveOf = (ids) =>
  `window.YTD.following.part0 = ${JSON.stringify(
    ids.map((accountId) => ({ following: { accountId } })),
    null,
    2,
  )}`

let world, server, browser, alice, namesake, otherSigner
before(async () => {
  world = await startWorld()
  ;[alice, namesake] = await Promise.all(['alice', 'namesake'].map(world.account))
  otherSigner = await foreignSigner(await world.account('stranger'))
  await otherSigner.publish()
  server = await world.serve({
    signer: await world.account('signer'),
    args: ['--trust', `${otherSigner.did}=Mastodon`],
  })
  const { sites } = world
  sites.set('https://api.fxtwitter.com/ali_x/status/1', {
    json: { code: 200, tweet: { text: proofFor(alice), author: { screen_name: 'ali_x', id: X_ID } } },
  })
  sites.set('https://hacker-news.firebaseio.com/v0/user/Alice.json', { json: { id: 'Alice', about: namesake.did } })
  world.dns.txt('alice.example', alice.did)
  await link(world, server, alice, sites.gist({ owner: 'alice', content: alice.did }))
  await link(world, server, alice, sites.mastodon({ name: 'alice', server: 'social.example', bio: alice.did }))
  await link(world, server, alice, 'https://x.com/ali_x/status/1', '--type', 'X')
  await link(world, server, alice, 'domain:alice.example')
  await link(world, server, namesake, 'https://news.ycombinator.com/user?id=Alice')
  await link(world, server, namesake, sites.mastodon({ name: 'al.ice', server: 'social.example', bio: namesake.did }))
  await eventually(async () => assert.equal((await server.get('/api/recent')).json.claims.length, 6))
  browser = await launchBrowser()
})
after(async () => {
  await browser.close()
  await world.stop()
})

const lookup = (args, options) => world.run(['lookup', '--server', server.url, ...args], options)
const accounts = ({ matches }) => matches.map(({ type, subject }) => `${type} ${subject}`).sort()
function saved(content, name = 'list') {
  const path = join(tempDir(), name)
  writeFileSync(path, content)
  return path
}

test('a bare name is found on every service, and said to be only a name', async (t) => {
  const { json } = await server.get('/api/lookup?q=%20@ALICE')
  assert.deepEqual(accounts(json), ['activitypub alice@social.example', 'github alice', 'hackernews Alice'])
  assert.equal(json.sameName, true)
  assert.equal((await server.get('/api/lookup?q=github:alice')).json.sameName, undefined)
  for (const query of ['q=al.ice', 'q=activitypub:alice', 'type=activitypub&subject=alice']) {
    assert.equal((await server.get(`/api/lookup?${query}`)).json.total, 0, query)
  }
  const { code, stdout, stderr } = await lookup(['alice'])
  assert.deepEqual([code, stdout.match(/^did:/gm).length], [0, 3])
  assert.match(stderr, /may be different people/)

  await setPersona(alice, { displayName: 'Alice Ash' })
  const page = await openPage(t, browser, server, '/search?q=alice')
  await sees(page, 'These may be different people')
  assert.deepEqual(await page.locator('.person > a strong').allTextContents(), ['@alice.test', '@namesake.test'])
  await sees(page, 'Alice on Hacker News')
  assert.equal(await page.locator('.person img').count(), 0)
  await page.getByRole('link', { name: '@alice.test' }).click()
  await page.waitForLoadState()
  await page.goto('/search?q=alice')
  await sees(page, 'Alice Ash')
  assert.equal(await page.locator('.person img').evaluate((image) => image.naturalWidth), 192)
  await inspect(page, 'search-name')

  await page.goto('/search?q=al.ice')
  await sees(page, 'These may be different people')
  await page.goto('/')
  await sees(page, 'Domain · @alice.test')
})

test('a service goes by its everyday names, but not in reverseLookup', async () => {
  for (const [args, account] of [
    [['Mastodon', '@alice@social.example'], 'activitypub alice@social.example'],
    [['mastodon', 'alice'], 'activitypub alice@social.example'],
    [['activitypub:alice@*'], 'activitypub alice@social.example'],
    [['x', 'Ali_X'], 'twitter ali_x'],
    [['DOMAIN', 'alice.example'], 'dns alice.example'],
    [['hn:Alice'], 'hackernews Alice'],
  ]) {
    assert.deepEqual(accounts((await lookup([...args, '--json'])).json), [account])
  }
  const missed = await lookup(['mastadon', 'alice'])
  assert.deepEqual(
    [missed.code, missed.stderr],
    [2, 'selfsame: There is no service "mastadon". Did you mean mastodon?\n'],
  )
  assert.match((await server.get('/search?q=gihtub:alice')).text, /Did you mean github\?/)
  assert.match((await world.run(['services', 'gpg'])).stdout, /^pgp /)
  const exact = await server.get('/xrpc/dev.keytrace.reverseLookup?type=x&subject=ali_x')
  assert.deepEqual(exact.json, { error: 'UnknownType', message: 'There is no such type. Did you mean twitter?' })
})

test('the command finds the people in a list, names the rows it cannot read, and saves CSV', async () => {
  const [list, csv] = [saved(Buffer.from(`\ufeff${MASTODON.replaceAll('\n', '\r\n')}`, 'utf16le')), saved('')]
  const { code, stdout, stderr } = await lookup(['--file', list, '--csv', csv])
  const profile = `https://bsky.app/profile/${alice.did}`
  assert.equal(code, 0)
  assert.equal(
    stdout,
    `alice@social.example\n  @alice.test is alice@social.example on Mastodon and fediverse: ${profile}\n`,
  )
  assert.match(stderr, /^Line 3, "=HYPERLINK\(1\)": it has no server.*\nFound 1 of 3 on Bluesky\./)
  assert.match(readFileSync(csv, 'utf8'), /"2","alice@social.example","verified owner".*\r\n"3","'=HYPERLINK/)

  const ids = [...Array.from({ length: 600 }, (_, n) => String(n + 1)), X_ID]
  const { json } = await lookup(['--file', saved(archiveOf(ids)), '--json'])
  assert.deepEqual(json.summary, { found: 1, sameName: 0, nobody: 600, unreadable: 0, unknown: 0 })
  assert.partialDeepStrictEqual(json.entries.at(-1).owners, [{ did: alice.did, subject: 'ali_x' }])

  const typed = await lookup(['--file', '-', '--json'], { stdin: 'alice\nAlice Smith\nhttps://github.com/alice\nzed' })
  assert.deepEqual(
    typed.json.entries.map(({ result }) => result),
    ['sameName', 'unreadable', 'found', 'nobody'],
  )
  const tooLong = await lookup(['--file', '-'], { stdin: Array.from({ length: 10_001 }, (_, n) => `a${n}`).join('\n') })
  assert.deepEqual([tooLong.code, /more than 10000 accounts; split it/.test(tooLong.stderr)], [2, true])
  assert.equal((await lookup(['--file', list, '--csv', list])).code, 2)
})

test('a list waits for a server that asks it to, and keeps what was answered if the server fails', async () => {
  const results = (body) => ({ json: { results: JSON.parse(body).queries.map(() => ({ total: 0, matches: [] })) } })
  const replies = [
    () => ({ status: 429, headers: { 'retry-after': '1' }, json: { message: 'Slow down.' } }),
    () => ({ status: 400, json: { message: 'Ask for fewer at once.' } }),
    results,
    () => ({ status: 503, json: { message: 'Not just now.' } }),
  ]
  world.sites.set('https://id.example/api/lookup', (_request, _url, body) => replies.shift()(body))
  const list = saved(archiveOf(Array.from({ length: 300 }, (_, n) => String(n + 1))))
  const { code, json } = await world.run(['lookup', '--server', 'https://id.example', '--file', list, '--json'])
  assert.equal(code, 3)
  assert.partialDeepStrictEqual(json.summary, { nobody: 125, unknown: 175 })
})

for (const javaScriptEnabled of [true, false]) {
  test(`the page finds the people in a file, and saves them as CSV (scripts: ${javaScriptEnabled})`, async (t) => {
    const page = await openPage(t, browser, server, '/find', { javaScriptEnabled })
    const look = (name) => javaScriptEnabled && inspect(page, name)
    await look('find')
    await press(page, 'Find them')
    await sees(page, 'The list is empty')
    await look('find-refused')

    await page.getByLabel('A file').setInputFiles(saved(MASTODON, 'following_accounts.csv'))
    await press(page, 'Find them')
    await sees(page, 'Found 1 of 3 on Bluesky')
    await sees(page, 'Line 3, =HYPERLINK(1): It has no server')
    const onBluesky = page.getByRole('link', { name: 'Open on Bluesky' })
    assert.equal(await onBluesky.getAttribute('href'), `https://bsky.app/profile/${alice.did}`)
    const [download] = await Promise.all([page.waitForEvent('download'), page.getByText('Save as CSV').click()])
    const fromCommand = await lookup(['--file', saved(MASTODON), '--csv', '-'])
    assert.equal(
      readFileSync(await download.path(), 'utf8').replaceAll('\r', ''),
      fromCommand.stdout.replaceAll('\r', ''),
    )

    await page.goto('/find')
    await page.getByLabel('Or names and links').fill('alice\nx.com/ali_x\na <b>bold</b> one\ngithub:zed')
    await press(page, 'Find them')
    await sees(page, 'These may be different people')
    await sees(page, 'Line 3, a <b>bold</b> one')
    await look('find-found')
  })
}

test('the page reports its progress, refuses a large file, and stores nothing', async () => {
  async function send(content, headers) {
    const body = new FormData()
    body.set('file', new Blob([content]), 'following.js')
    const response = await fetch(`${server.url}/find`, { method: 'POST', body, headers })
    return { status: response.status, text: await response.text() }
  }
  const ids = Array.from({ length: 600 }, (_, n) => `98765432${n}`)
  const { text } = await send(archiveOf(ids), { accept: 'application/x-ndjson' })
  const messages = text.trim().split('\n').map(JSON.parse)
  assert.deepEqual(messages[0], { done: 0, total: 600 })
  assert.deepEqual(messages[1], { done: 250, total: 600 })
  assert.match(messages.at(-1).html, /Found 0 of 600/)

  const large = await send('a'.repeat((4 << 20) + 1))
  assert.deepEqual([large.status, /over 4 MiB/.test(large.text)], [413, true])
  const stored = ['selfsame.db', 'selfsame.db-wal'].map((file) => readFileSync(join(server.dataDir, file), 'latin1'))
  assert.ok(![...stored, server.logs()].some((kept) => kept.includes('98765432')))
})

test('one person with the name on many servers does not hide another', async () => {
  const crowd = await world.account('crowd')
  const claim = (account, host) =>
    putClaim(otherSigner, account, `kim@${host}`, { type: 'activitypub', claimUri: `https://${host}/@kim` })
  await claim(namesake, 'social.example')
  for (let n = 0; n < 24; n++) await claim(crowd, `${n}.crowd.example`)
  await eventually(async () => assert.equal((await server.get('/api/lookup?q=kim')).json.total, 25))
  assert.match((await server.get('/search?q=kim')).text, /@namesake\.test.*More on Mastodon/s)
  assert.match((await lookup(['--file', '-'], { stdin: 'activitypub kim' })).stdout, /@namesake\.test.*There are more/s)
})

test('help groups the commands, and the signer keys answer to both names', async () => {
  const { stdout } = await world.run(['--help'])
  assert.match(stdout, /For your own account:.*\n {2}key .*For anybody's:\n {2}lookup .*For operators:.*\n {2}signer /s)
  assert.doesNotMatch(stdout, /^ {2}keys /m)
  const list = (...name) => world.run([...name, 'list', '--data-dir', server.dataDir, '--json'])
  const [now, before] = [await list('signer', 'keys'), await list('keys')]
  assert.ok(now.json.keys.length > 0)
  assert.deepEqual(now.json, before.json)
})
