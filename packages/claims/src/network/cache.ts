// What calls share: trusted signers' accounts and keys. A failure is shared only by those who waited for it.

import type { VerifyOptions } from '../types.js'

const DEFAULT_LIFE = 10_000
/** The protocol allows no more, since a revocation is not seen until the key is fetched again. */
const LONGEST_LIFE = 600_000
const MAX_ENTRIES = 4096

interface Entry {
  askedAt: number
  value: Promise<unknown>
}

/** Gives what `load` gave for this name, if that was lately. */
export type Cache = <T>(name: string, load: () => Promise<T>) => Promise<T>

/** Callers with different `fetch` functions may see different networks, so they share nothing. */
const byFetch = new WeakMap<object, Map<string, Entry>>()

/** For one call, within which nothing is loaded twice. */
export function openCache(options: VerifyOptions): Cache {
  const { fetch = globalThis.fetch, cacheTime = DEFAULT_LIFE } = options
  const shared = byFetch.get(fetch) ?? new Map<string, Entry>()
  byFetch.set(fetch, shared)
  const own = new Map<string, Promise<unknown>>()

  function throughShared(name: string, load: () => Promise<unknown>): Promise<unknown> {
    const key = [name, options.plcDirectoryUrl, options.publicApiUrl, options.allowPrivateAddresses].join(' ')
    const held = shared.get(key)
    if (held && Math.abs(Date.now() - held.askedAt) < Math.min(cacheTime, LONGEST_LIFE)) return held.value
    const value = load()
    shared.delete(key)
    if (shared.size >= MAX_ENTRIES) shared.delete(shared.keys().next().value ?? '')
    shared.set(key, { askedAt: Date.now(), value })
    value.catch(() => shared.get(key)?.value === value && shared.delete(key))
    return value
  }

  return <T>(name: string, load: () => Promise<T>) => {
    if (!own.has(name)) own.set(name, throughShared(name, load))
    return own.get(name) as Promise<T>
  }
}
