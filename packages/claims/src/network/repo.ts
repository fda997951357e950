// Reading repos.

import { hasCode, messageOf, type SelfsameError, unreachable } from '../errors.js'
import { objectIn, textIn } from '../json.js'
import { isRecordKey } from '../syntax.js'
import type { VerifyOptions } from '../types.js'
import { addressOf, type Call, DEFAULT_TIMEOUT, isRefusal, MAX_REPLY, type Reply, request } from './http.js'
import { type Account, notFound } from './identity.js'

const MAX_LIST_BYTES = 32 << 20
/** A whole list may take this many times as long as one request. */
const LIST_TIMEOUTS = 6
/** A PDS that sends fewer on a page than this is only keeping us busy. */
const LEAST_PER_PAGE = 20

export async function getRecord(account: Account, collection: string, rkey: string, options: VerifyOptions) {
  const { body } = await query(account, 'repo.getRecord', { repo: account.did, collection, rkey }, options)
  if (body.value === undefined) throw unreachable(`${account.pds} did not send a record`)
  return body.value
}

/** The values in a collection by record key, newest first, up to `limit`. A list that breaks off is an error. */
export async function listRecords(
  account: Account,
  collection: string,
  limit: number,
  options: VerifyOptions,
): Promise<Map<string, unknown>> {
  const records = new Map<string, unknown>()
  let cursor: string | undefined
  let room = MAX_LIST_BYTES
  const deadline = Date.now() + LIST_TIMEOUTS * (options.timeout ?? DEFAULT_TIMEOUT)
  for (let page = 0; page < limit / LEAST_PER_PAGE && Date.now() < deadline; page++) {
    const call = { ...options, maxBytes: Math.min(room, MAX_REPLY) }
    const params = { repo: account.did, collection, limit: 100, cursor }
    const { body, bytes } = await query(account, 'repo.listRecords', params, call).catch(async (error) => {
      throw await explain(error, account, options)
    })
    if (!Array.isArray(body.records)) break
    const before = records.size
    for (const { uri, value } of body.records.map(objectIn)) {
      // Only the record key is taken: a PDS must not be able to place a record in somebody else's repo.
      const rkey = textIn(uri).split('/').pop() ?? ''
      if (isRecordKey(rkey) && !records.has(rkey) && records.size < limit) records.set(rkey, value)
    }
    cursor = textIn(body.cursor)
    if (body.records.length === 0) return records
    if (records.size === before && (cursor || before === 0)) break
    if (!cursor || records.size === limit) return records
    room -= bytes
  }
  throw unreachable(`${account.pds} did not send a whole list of records, within the limits`)
}

/** A PDS refuses reads of an inactive repo with a vague error, so this asks it what the matter is. */
async function explain(error: unknown, account: Account, options: VerifyOptions): Promise<SelfsameError> {
  const isInactive =
    isRefusal(error, 400, 404) &&
    (await query(account, 'sync.getRepoStatus', { did: account.did }, options).then(
      ({ body }) => body.active === false,
      (second) => hasCode(second, 'RepoNotFound'),
    ))
  return isInactive ? notFound(`the account ${account.did} is not active`) : unreachable(messageOf(error))
}

function query({ pds }: Account, method: string, params: object, options: Call): Promise<Reply> {
  return request(addressOf(pds, `/xrpc/com.atproto.${method}`, params), { ...options, isUntrusted: true })
}
