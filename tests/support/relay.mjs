import { createServer } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { listen } from './listen.mjs'

const MAX_LIMIT = 2000
const NO_SUCH_ROUTE = [404, { message: 'Not Found' }]

/**
 * A relay's XRPC methods, answered from its own events.
 *
 * Its list by collection never forgets a DID and gives no status. DIDs in `extra` are listed before the real ones.
 * A `plain` relay has no such list. The next `hiccups` requests get a proxy's 404.
 */
export async function startRelay(firehose, delay = 0) {
  const collections = new Map()
  const accounts = new Map()
  firehose.subscribe(({ did, kind, commit, account }) => {
    if (kind === 'account') accounts.set(did, { did, active: account.active, status: account.status })
    if (kind === 'commit')
      collections.set(commit.collection, (collections.get(commit.collection) ?? new Set()).add(did))
  })

  function page(query, repos) {
    const limit = Number(query.get('limit') ?? 500)
    const start = Number(query.get('cursor') ?? 0)
    if (!(limit >= 1 && limit <= MAX_LIMIT && start >= 0)) return [400, { error: 'InvalidRequest' }]
    const all = [...relay.extra.map((did) => ({ did })), ...repos]
    const end = start + Math.min(limit, relay.pageSize)
    return [200, { repos: all.slice(start, end), cursor: end < all.length ? String(end) : undefined }]
  }

  const methods = {
    listReposByCollection(query) {
      if (relay.plain) return NO_SUCH_ROUTE
      const dids = [...(collections.get(query.get('collection')) ?? [])]
      const repos = dids.map((did) => ({ did }))
      return page(query, repos)
    },
    listRepos: (query) => page(query, accounts.values()),
    getRepoStatus(query) {
      const account = accounts.get(query.get('did'))
      return account ? [200, account] : [404, { error: 'RepoNotFound', message: 'account not found' }]
    },
  }

  async function answer({ pathname, searchParams }) {
    const name = pathname.replace('/xrpc/com.atproto.sync.', '')
    relay.asked.push(name)
    await Promise.all([firehose.caughtUp(), sleep(delay)])
    if (relay.hiccups === 0) return methods[name]?.(searchParams) ?? NO_SUCH_ROUTE
    relay.hiccups--
    return NO_SUCH_ROUTE
  }

  const server = createServer(async (request, response) => {
    const [status, body] = await answer(new URL(request.url, relay.url)).catch(({ message }) => [
      502,
      { error: 'UpstreamFailure', message },
    ])
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body))
  })
  const { address, stop } = await listen(server)

  const relay = {
    url: `http://${address}`,
    pageSize: MAX_LIMIT,
    extra: [],
    plain: false,
    hiccups: 0,
    asked: [],
    takeDown: firehose.takeDown,
    stop,
  }
  return relay
}
