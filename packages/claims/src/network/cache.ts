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

export interface Cache {
  /** Gives what `load` gave for this name, if that was lately. */
  get<T>(name: string, load: () => Promise<T>, life?: number): Promise<T>
  has(name: string, life?: number): boolean
}

/** Callers with different `fetch` functions may see different networks, so they share nothing. */
const byFetch = new WeakMap<object, Map<string, Entry>>()

/** For one call, within which nothing is loaded twice. */
export function openCache(options: VerifyOptions): Cache {
  const { fetch = globalThis.fetch, cacheTime = DEFAULT_LIFE } = options
  const shared = byFetch.get(fetch) ?? new Map<string, Entry>()
  byFetch.set(fetch, shared)
  const own = new Map<string, Promise<unknown>>()
  const settings = [options.plcDirectoryUrl, options.publicApiUrl, options.allowPrivateAddresses, options.timeout]
  const keyOf = (name: string) => [name, ...settings].join(' ')

  function held(name: string, life = LONGEST_LIFE): Promise<unknown> | undefined {
    const entry = shared.get(keyOf(name))
    return entry && Math.abs(Date.now() - entry.askedAt) < Math.min(cacheTime, life) ? entry.value : undefined
  }

  function share(name: string, value: Promise<unknown>): Promise<unknown> {
    const key = keyOf(name)
    shared.delete(key)
    if (shared.size >= MAX_ENTRIES) shared.delete(shared.keys().next().value ?? '')
    shared.set(key, { askedAt: Date.now(), value })
    value.catch(() => shared.get(key)?.value === value && shared.delete(key))
    return value
  }

  return {
    get<T>(name: string, load: () => Promise<T>, life?: number) {
      if (!own.has(name)) own.set(name, held(name, life) ?? share(name, load()))
      return own.get(name) as Promise<T>
    },
    has: (name, life) => Boolean(held(name, life)),
  }
}
