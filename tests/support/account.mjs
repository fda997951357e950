import { randomUUID } from 'node:crypto'
import { allPages, xrpc } from './xrpc.mjs'

/** Registers `<name>.test` on the network's PDS and returns a signed-in client for it. */
export async function createAccount({ pdsUrl, admin }, name) {
  const password = randomUUID()
  const { did, handle, accessJwt } = await xrpc(pdsUrl, 'com.atproto.server.createAccount', {
    body: { handle: `${name}.test`, email: `${randomUUID()}@mail.test`, password },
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
