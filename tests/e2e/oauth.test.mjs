// Logins: how they begin, last, renew and end.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { after, before, test } from 'node:test'
import { createServer } from 'node:tls'
import { inspect, launchBrowser, press, signIn } from '../support/browser.mjs'
import { CLAIMS, freePort, startCluster, startProxy, startWorld, tempDir } from '../support/index.mjs'
import { LOOPBACK, listen } from '../support/listen.mjs'

const PUBLIC_URL = 'https://app.selfsame.internal'
let world, signer, browser, publicPort, front
before(async () => {
  publicPort = await freePort()
  world = await startWorld({ hostMap: { [PUBLIC_URL]: `http://${LOOPBACK}:${publicPort}` } })
  signer = await world.account('signer')
  const pem = join(tempDir(), 'tls.pem')
  execFileSync(
    'openssl',
    ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-subj', '/CN=test', '-keyout', pem, '-out', pem],
    { stdio: 'ignore' },
  )
  const relay = (socket) =>
    socket
      .on('error', () => {})
      .pipe(connect(publicPort, LOOPBACK).on('error', () => {}))
      .pipe(socket)
  front = await listen(createServer({ key: readFileSync(pem), cert: readFileSync(pem) }, relay))
  browser = await launchBrowser({ rules: `MAP ${new URL(PUBLIC_URL).host} ${front.address}, ` })
})
after(async () => {
  await browser.close()
  await front.stop()
  await world.stop()
})

async function open(t, url) {
  const context = await browser.newContext({ locale: 'en-US', ignoreHTTPSErrors: true })
  t.after(() => context.close())
  const page = await context.newPage()
  await page.goto(url)
  return page
}

const heading = (page) => page.getByRole('heading', { level: 1 }).textContent()

/** Links a new domain through `server`, as the page's form would, and returns the status. */
async function linkDomain(page, server, account, domain) {
  world.dns.txt(domain, [account.did])
  const form = { csrf: await page.locator('[name=csrf]').first().inputValue(), uri: domain }
  return (await page.request.post(`${server.url}/link`, { form })).status()
}

test('denied consent, a bad state and a bad code each get a helpful page', async (t) => {
  const [server, account] = [await world.serve(), await world.account('wary')]
  const page = await open(t, `http://localhost:${server.port}/signin?next=//evil.example`)
  await signIn(page, account, { typed: account.did, answer: 'Deny access' })
  assert.equal(await heading(page), 'You are not signed in')
  await inspect(page, 'signin-denied')

  const state = new URL(page.url()).searchParams.get('state')
  const stranger = await open(t, `${server.url}/signin`)
  for (const [who, query, words] of [
    [page, 'state=wrong', /has expired/],
    [stranger, `state=${state}`, /another browser/],
    [page, `state=${state}`, /did not confirm/],
    [page, `state=${state}`, /used already/],
  ]) {
    const response = await who.goto(`${server.url}/oauth/callback?code=cod-wrong&iss=${world.pdsUrl}&${query}`)
    assert.deepEqual([response.status(), await heading(who)], [400, 'That sign-in did not work'])
    assert.match(await who.content(), words)
  }
  await page.goto(`${server.url}/signin?next=//evil.example`)
  await signIn(page, account)
  assert.equal(page.url(), `${server.url}/me`)
})

test('a login survives a restart, is refreshed once for a crowd on two nodes, and ends when it is revoked', async (t) => {
  const state = { expired: new Set(), refreshes: 0, down: false, latest: undefined, revocations: 0 }
  const proxy = await startProxy(async ({ url, headers }, forward) => {
    if (state.expired.has(headers.authorization))
      return { status: 401, headers: { 'www-authenticate': 'DPoP error="invalid_token"' } }
    if (url === '/oauth/token' && state.down) return { status: 503 }
    const reply = await forward()
    if (url === '/oauth/token' && reply.status === 200)
      Object.assign(state, { refreshes: state.refreshes + 1, latest: JSON.parse(reply.body) })
    if (url === '/oauth/revoke' && reply.status === 200) state.revocations++
    return reply
  })
  const cluster = await startCluster()
  t.after(() => Promise.all([proxy.stop(), cluster.stop()]))
  const expire = () => Object.assign(state, { refreshes: 0 }).expired.add(`DPoP ${state.latest.access_token}`)
  const port = await freePort()
  const options = { signer, env: cluster.env, args: [...proxy.flags, '--public-url', `http://${LOOPBACK}:${port}`] }
  let first = await world.serve({ ...options, port })
  const [second, account] = [await world.serve(options), await world.account('steady')]
  const page = await open(t, `${first.url}/me`)
  await signIn(page, account)
  assert.deepEqual(state.latest.scope.split(' ').sort(), [
    'atproto',
    'repo:com.linkedclaims.claim',
    'repo:dev.keytrace.claim',
    'repo:dev.keytrace.profile',
    'repo:dev.keytrace.userPublicKey',
  ])
  assert.ok(!cluster.dump().includes(state.latest.refresh_token))
  first = await first.restart()

  expire()
  state.down = true
  assert.equal(await linkDomain(page, first, account, 'outage.example'), 502)
  state.down = false
  const crowd = [first, second, first, second].map((node, n) => linkDomain(page, node, account, `crowd${n}.example`))
  assert.deepEqual([await Promise.all(crowd), state.refreshes], [[200, 200, 200, 200], 1])
  assert.equal((await account.list(CLAIMS)).length, 4)

  // Putting the login back after signing out shows that the PDS, too, has ended it.
  const cookies = await page.context().cookies()
  cluster.sql('CREATE TABLE kept AS SELECT * FROM logins')
  await press(page, 'Sign out')
  await page.getByRole('link', { name: 'Sign in' }).waitFor()
  assert.deepEqual([state.revocations, cluster.sql('SELECT count(*) FROM logins')], [1, '0'])
  cluster.sql('INSERT INTO logins SELECT * FROM kept')
  await page.context().addCookies(cookies)
  await page.goto(`${first.url}/me`)
  await press(page, 'Save')
  await page.getByText('Access was revoked').waitFor()
  await inspect(page, 'signin-revoked')
  await page.goto(`${first.url}/me`)
  assert.equal(await heading(page), 'Sign in')
  await Promise.all([first.stop(), second.stop()])
})

test('under a public URL it is a confidential client, with secure cookies', async (t) => {
  const server = await world.serve({ signer, port: publicPort, args: ['--public-url', PUBLIC_URL] })
  assert.equal((await server.get('/oauth-client-metadata.json')).json.token_endpoint_auth_method, 'private_key_jwt')
  assert.deepEqual(
    (await server.get('/oauth/jwks.json')).json.keys.map(({ d, crv }) => [d, crv]),
    [[undefined, 'P-256']],
  )
  const [account, page] = [await world.account('hosted1'), await open(t, `${PUBLIC_URL}/me`)]
  await signIn(page, account)
  await press(page, 'Save')
  await page.getByText('Your page is saved').waitFor()
  assert.partialDeepStrictEqual(await page.context().cookies(PUBLIC_URL), [
    { name: '__Host-selfsame', secure: true, httpOnly: true },
  ])
})
