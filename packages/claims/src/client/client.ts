// A client for a Selfsame server's API.

import { SelfsameError, unreachable } from '../errors.js'
import { addressOf, type Call, DEFAULT_TIMEOUT, request } from '../network/http.js'
import { CLAIM_COLLECTION } from '../syntax.js'
import type { ClaimRecord } from '../types.js'
import type { Changes, Client, ClientOptions, Linked, Proof, Session, SignerInfo } from './api.js'
import { follow } from './follow.js'

const BATCH = 500
/** A full batch can have 50,000 matches. */
const MAX_REPLY = 64 << 20
/** Checking a proof can take the server this long. */
const CHECK_TIME = 60_000

export function createClient(options: ClientOptions): Client {
  const { serviceUrl, fetch, timeout = DEFAULT_TIMEOUT } = options
  if (!/^https?:\/\//.test(serviceUrl)) {
    throw new SelfsameError('InvalidRequest', 'give serviceUrl, such as https://id.example.com')
  }

  /** A reply that lacks the field `expected` has come from something else, and must not pass for an empty one. */
  async function call<T>(route: string, expected: keyof T & string, params?: object, more?: Call): Promise<T> {
    const url = addressOf(serviceUrl, `/api/${route}`, params)
    const { body } = await request(url, { fetch, timeout, maxBytes: MAX_REPLY, ...more })
    if (!body[expected]) throw unreachable(`${serviceUrl} did not answer as a Selfsame server`)
    return body as T
  }

  async function inBatches<T>(route: string, field: string, items: unknown[]): Promise<T[]> {
    const all: T[] = []
    for (let start = 0; start < items.length; start += BATCH) {
      const json = { [field]: items.slice(start, start + BATCH) }
      all.push(...(await call<{ results: T[] }>(route, 'results', {}, { json })).results)
    }
    return all
  }

  const changes: Client['changes'] = ({ cursor, wait, limit, signal } = {}) =>
    call<Changes>('changes', 'changes', { cursor, wait, limit }, { signal, timeout: timeout + (wait ?? 0) * 1000 })
  const signer = () => call<SignerInfo>('signer', 'audience')

  async function link(session: Session, proof: Proof): Promise<Linked> {
    const asUser: Call = { timeout, fetch: (path, init) => session.fetchHandler(String(path), init) }
    const onPds = async (method: string, params: object, json?: object) =>
      (await request(addressOf('', `/xrpc/com.atproto.${method}`, params), { ...asUser, json })).body

    const { token } = await onPds('server.getServiceAuth', { aud: (await signer()).audience, lxm: CLAIM_COLLECTION })
    const signing = { json: proof, token: String(token), timeout: timeout + CHECK_TIME }
    const record = await call<ClaimRecord>('attestations', 'sigs', {}, signing)
    const { uri, cid } = await onPds(
      'repo.createRecord',
      {},
      { repo: session.did, collection: CLAIM_COLLECTION, record },
    )
    return { uri: String(uri), cid: String(cid), record }
  }

  return {
    lookup: (query) => call('lookup', 'matches', query),
    lookupMany: (queries) => inBatches('lookup', 'queries', queries),
    accounts: (dids) => inBatches('accounts', 'dids', dids),
    changes,
    follow: (from) => follow(changes, from),
    signer,
    link,
  }
}
