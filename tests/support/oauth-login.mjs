import { buildAtprotoLoopbackClientMetadata, NodeOAuthClient } from '@atproto/oauth-client-node'
import { press } from './browser.mjs'
import { freePort } from './listen.mjs'

function memoryStore() {
  const map = new Map()
  return {
    get: async (key) => map.get(key),
    set: async (key, value) => map.set(key, value),
    del: async (key) => map.delete(key),
  }
}

/** Signs in to somebody else's app, through the reference OAuth client, and returns the session. */
export async function logIn(world, browser, account, scope) {
  const redirect = `http://127.0.0.1:${await freePort()}/callback`
  const client = new NodeOAuthClient({
    clientMetadata: buildAtprotoLoopbackClientMetadata({ scope, redirect_uris: [redirect] }),
    allowHttp: true,
    plcDirectoryUrl: world.plcUrl,
    handleResolver: world.pdsUrl,
    requestLock: (_name, work) => work(),
    stateStore: memoryStore(),
    sessionStore: memoryStore(),
  })
  const page = await browser.newPage({ locale: 'en-US' })
  await page.goto(String(await client.authorize(account.handle, { scope })))
  await page.fill('input[name=password]', account.password)
  await press(page, 'Sign in')
  const back = page.waitForRequest((request) => request.url().startsWith(redirect))
  await press(page, 'Authorize')
  return (await client.callback(new URL((await back).url()).searchParams)).session
}
