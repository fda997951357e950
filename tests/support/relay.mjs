import { createServer } from 'node:http'
import { listen } from './listen.mjs'
import { allPages, xrpc } from './xrpc.mjs'

const MAX_LIMIT = 2000

/** The one relay method that backfill needs, answered from the PDS. DIDs in `extra` are listed before the real ones. */
export async function startRelay(pdsUrl) {
  async function answer({ pathname, searchParams: query }) {
    if (pathname !== '/xrpc/com.atproto.sync.listReposByCollection') return [501, { error: 'MethodNotImplemented' }]
    const collection = query.get('collection')
    const limit = Number(query.get('limit') ?? 500)
    const start = Number(query.get('cursor') ?? 0)
    if (!(collection && limit >= 1 && limit <= MAX_LIMIT && start >= 0)) return [400, { error: 'InvalidRequest' }]

    const dids = [...relay.extra, ...(await reposHolding(pdsUrl, collection))]
    const end = start + Math.min(limit, relay.pageSize)
    const repos = dids.slice(start, end).map((did) => ({ did }))
    return [200, { repos, cursor: end < dids.length ? String(end) : undefined }]
  }

  const server = createServer(async (request, response) => {
    const [status, body] = await answer(new URL(request.url, relay.url)).catch(({ message }) => [
      502,
      { error: 'UpstreamFailure', message },
    ])
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body))
  })
  const { address, stop } = await listen(server)

  const relay = { url: `http://${address}`, pageSize: MAX_LIMIT, extra: [], stop }
  return relay
}

async function reposHolding(pdsUrl, collection) {
  const repos = await allPages('repos', (cursor) => xrpc(pdsUrl, 'com.atproto.sync.listRepos', { params: { cursor } }))
  const dids = []
  for (const { did } of repos.filter(({ active }) => active)) {
    const params = { repo: did, collection, limit: 1 }
    const { records } = await xrpc(pdsUrl, 'com.atproto.repo.listRecords', { params })
    if (records.length > 0) dids.push(did)
  }
  return dids
}
