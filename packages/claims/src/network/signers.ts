// Resolving the trusted signers, and fetching their keys.

import { hasCode, messageOf } from '../errors.js'
import { isDid } from '../syntax.js'
import type { VerifyOptions } from '../types.js'
import { type KeyState, type Keys, readKey } from '../verdict/key.js'
import type { TrustRule } from '../verdict/trust.js'
import type { Cache } from './cache.js'
import { resolveAccount } from './identity.js'
import { getRecord, listRecords } from './repo.js'

/** One repo can name thousands of keys that do not exist. Beyond this many of one signer's, they are listed instead. */
const MAX_KEYS_BY_NAME = 16
const MAX_KEYS_LISTED = 20_000

export interface Trust {
  rules: TrustRule[]
  /** Those whose handles could not be resolved just now. One that does not exist is left out altogether. */
  unresolved: TrustRule[]
}

export async function resolveSigners(given: TrustRule[], cache: Cache, options: VerifyOptions): Promise<Trust> {
  const trust: Trust = { rules: [], unresolved: [] }
  const resolve = async (rule: TrustRule) => {
    const { signer } = rule
    try {
      const did = isDid(signer) ? signer : (await cache(signer, () => resolveAccount(signer, options))).did
      trust.rules.push({ ...rule, signer: did })
    } catch (error) {
      if (!hasCode(error, 'NotFound')) trust.unresolved.push(rule)
    }
  }
  await Promise.all(given.map(resolve))
  return trust
}

/** Fetches each of these keys once, and all at the same time. */
export async function fetchKeys(needed: string[], cache: Cache, options: VerifyOptions): Promise<Keys> {
  const srcs = [...new Set(needed)]
  const collectionOf = (src: string) => src.slice(0, src.lastIndexOf('/'))
  const counts = new Map<string, number>()
  for (const collection of srcs.map(collectionOf)) counts.set(collection, (counts.get(collection) ?? 0) + 1)

  async function fetchKey(src: string): Promise<KeyState> {
    const [, , did = '', collection = '', rkey = ''] = src.split('/')
    const signer = await cache(did, () => resolveAccount(did, options))
    if ((counts.get(collectionOf(src)) ?? 0) <= MAX_KEYS_BY_NAME) {
      return cache(src, async () => readKey(await getRecord(signer, collection, rkey, options)))
    }
    const listed = await cache(collectionOf(src), () => listRecords(signer, collection, MAX_KEYS_LISTED, options))
    if (!listed.has(rkey)) throw new Error("it is not in its signer's list")
    return readKey(listed.get(rkey))
  }

  // A PDS also says "not found" of records that exist, so no reply makes a key count as deleted.
  const unavailable = (error: unknown): KeyState => ({ is: 'unavailable', why: messageOf(error) })
  return new Map(await Promise.all(srcs.map(async (src) => [src, await fetchKey(src).catch(unavailable)] as const)))
}
