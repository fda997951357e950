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
const MAX_KEYS_WITHOUT_LIST = 64
const MAX_KEYS_LISTED = 20_000
/** Short, since it hides a key that is published meanwhile. */
const LIST_LIFE = 10_000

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
      const did = isDid(signer) ? signer : (await cache.get(signer, () => resolveAccount(signer, options))).did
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

  async function fetchKey(src: string, place: number): Promise<KeyState> {
    const [, , did = '', collection = '', rkey = ''] = src.split('/')
    const signer = await cache.get(did, () => resolveAccount(did, options))
    const listName = collectionOf(src)
    const byName = () => cache.get(src, async () => readKey(await getRecord(signer, collection, rkey, options)))
    const list = () => cache.get(listName, () => listRecords(signer, collection, MAX_KEYS_LISTED, options), LIST_LIFE)
    const fromList = (listed: Map<string, unknown>) =>
      listed.has(rkey) ? readKey(listed.get(rkey)) : unavailable("it is not in its signer's list")

    if ((counts.get(listName) ?? 0) > MAX_KEYS_BY_NAME || (cache.has(listName, LIST_LIFE) && !cache.has(src))) {
      return list().then(fromList, place < MAX_KEYS_WITHOUT_LIST ? byName : unavailable)
    }
    // A PDS also says this of records that exist. And with the list at hand, more made-up keys cost no request.
    return byName().catch((error) => (hasCode(error, 'RecordNotFound') ? list().then(fromList) : unavailable(error)))
  }

  const entry = async (src: string, place: number) => [src, await fetchKey(src, place).catch(unavailable)] as const
  return new Map(await Promise.all(srcs.map(entry)))
}

/** Only a signed proof would show that a key has been deleted, so no reply makes it count as that. */
function unavailable(error: unknown): KeyState {
  return { is: 'unavailable', why: messageOf(error) }
}
