// "Linking from your own app", step by step, under an OAuth login that has the documented scope and no more.
import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { after, before, test } from 'node:test'
import { launchBrowser } from '../support/browser.mjs'
import { CLAIMS, ownersBecome, proofFor, startWorld } from '../support/index.mjs'
import { logIn } from '../support/oauth-login.mjs'

let world, browser
before(async () => {
  world = await startWorld()
  browser = await launchBrowser()
})
after(async () => {
  await browser.close()
  await world.stop()
})

test('the documented steps link an account', async () => {
  const server = await world.serve({ signer: await world.account('signer') })
  const alice = await world.account('alice')
  const { did, audience, scope } = (await server.get('/api/signer')).json
  const docs = readFileSync(new URL('../../docs/api.md', import.meta.url), 'utf8')
  assert.equal(docs.match(/^atproto repo:.*$/m)[0].replace('SIGNER-DID', did), scope)

  const session = await logIn(world, browser, alice, scope)
  assert.equal((await session.getTokenInfo()).scope, scope)
  const serviceAuth = (aud) =>
    session.fetchHandler(`/xrpc/com.atproto.server.getServiceAuth?${new URLSearchParams({ aud, lxm: CLAIMS })}`)
  assert.equal((await serviceAuth(did)).status, 403)
  const { token } = await (await serviceAuth(audience)).json()

  const claimUri = world.sites.gist({ owner: 'alice', content: proofFor(alice) })
  const signed = await server.post('/api/attestations', { claimUri }, { headers: { authorization: `Bearer ${token}` } })
  const written = await session.fetchHandler('/xrpc/com.atproto.repo.createRecord', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ repo: alice.did, collection: CLAIMS, record: signed.json }),
  })
  assert.deepEqual([signed.status, written.status], [200, 200])
  await ownersBecome(server, 'alice', [alice])
})
