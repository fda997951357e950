import { randomUUID } from 'node:crypto'
import { allPages, xrpc } from './xrpc.mjs'

/** Registers `<name>.test` on the network's PDS and returns a signed-in client for it. */
export const createAccount = (network, name) => register(network, { handle: `${name}.test`, password: randomUUID() })

/**
 * Copies an account to another PDS, where it has the same password. App passwords do not move.
 *
 * `finish` points its DID at the copy and activates that. The old account is left for the caller to deactivate.
 */
export async function beginMove(account, from, to) {
  const { did, handle, password } = account
  const { did: host } = await xrpc(to.pdsUrl, 'com.atproto.server.describeServer')
  const token = await account.serviceAuth(host, 'com.atproto.server.createAccount')
  const moved = await register(to, { did, handle, password }, `Bearer ${token}`)
  const car = await account.xrpc('com.atproto.sync.getRepo', { params: { did } })
  await moved.xrpc('com.atproto.repo.importRepo', { body: car })

  async function finish() {
    const credentials = await moved.xrpc('com.atproto.identity.getRecommendedDidCredentials')
    const body = { ...credentials, token: await from.plcToken(did) }
    const { operation } = await account.xrpc('com.atproto.identity.signPlcOperation', { body })
    await moved.xrpc('com.atproto.identity.submitPlcOperation', { body: { operation } })
    await moved.activate()
    return moved
  }
  return { finish }
}

async function register({ pdsUrl, admin, resolveHandle }, fields, authorization) {
  const { password } = fields
  const { did, handle, accessJwt } = await xrpc(pdsUrl, 'com.atproto.server.createAccount', {
    body: { ...fields, email: `${randomUUID()}@mail.test` },
    authorization,
  })
  const call = (nsid, options) => xrpc(pdsUrl, nsid, { ...options, authorization: `Bearer ${accessJwt}` })
  const app = await call('com.atproto.server.createAppPassword', { body: { name: 'tests' } })

  const account = {
    did,
    handle,
    password,
    appPassword: app.password,
    xrpc: call,

    put: (collection, rkey, record) =>
      call('com.atproto.repo.putRecord', {
        body: { repo: did, collection, rkey, record: { $type: collection, ...record } },
      }),
    remove: (collection, rkey) => call('com.atproto.repo.deleteRecord', { body: { repo: did, collection, rkey } }),
    list: (collection) =>
      allPages('records', (cursor) =>
        call('com.atproto.repo.listRecords', { params: { repo: did, collection, limit: 100, cursor } }),
      ),

    async serviceAuth(aud, lxm = 'dev.keytrace.claim') {
      const { token } = await call('com.atproto.server.getServiceAuth', { params: { aud, lxm } })
      return token
    },

    deactivate: () => call('com.atproto.server.deactivateAccount', { body: {} }),
    activate: () => call('com.atproto.server.activateAccount', { method: 'POST' }),
    async rename(handle) {
      if (!handle.endsWith('.test')) await resolveHandle(handle, did)
      await call('com.atproto.identity.updateHandle', { body: { handle } })
      account.handle = handle
    },
    takeDown: (applied = true) =>
      admin('com.atproto.admin.updateSubjectStatus', {
        subject: { $type: 'com.atproto.admin.defs#repoRef', did },
        takedown: { applied },
      }),
    destroy: () => admin('com.atproto.admin.deleteAccount', { did }),
  }
  return account
}
