// Following the feed of changes for as long as it is wanted.

import type { SelfsameError } from '../errors.js'
import type { Changes, Client, FollowedChanges, FollowOptions } from './api.js'

/** In seconds. Proxies often give up on a request after half a minute. */
const WAIT = 25
const SHORTEST_PAUSE = 0.5
const LONGEST_PAUSE = 60

export async function* follow(
  changes: Client['changes'],
  { cursor, limit, signal, onError }: FollowOptions = {},
): AsyncGenerator<FollowedChanges, void> {
  let failures = 0
  while (!signal?.aborted) {
    let page: Changes
    try {
      page = await changes({ cursor, limit, signal, wait: cursor ? WAIT : 0 })
    } catch (thrown) {
      if (signal?.aborted) return
      const error = thrown as SelfsameError
      if (cursor && error.code === 'CursorExpired') {
        cursor = undefined
        continue
      }
      if (!mayPass(error)) throw error
      onError?.(error)
      await pause(Math.max(error.retryAfter ?? 0, backOff(failures++)), signal)
      continue
    }
    failures = 0
    // Something on the way may answer at once, in place of waiting.
    if (page.changes.length === 0 && page.cursor === cursor) await pause(SHORTEST_PAUSE, signal)
    else yield { ...page, reset: !cursor }
    cursor = page.cursor
  }
}

function backOff(failures: number): number {
  return SHORTEST_PAUSE * 2 ** failures * (1 + Math.random())
}

function mayPass({ status }: SelfsameError): boolean {
  return status === 0 || status === 408 || status === 429 || status >= 500
}

function pause(seconds: number, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve) => {
    const end = () => {
      clearTimeout(timer)
      signal?.removeEventListener('abort', end)
      resolve()
    }
    const timer = setTimeout(end, signal?.aborted ? 0 : Math.min(seconds, LONGEST_PAUSE) * 1000)
    signal?.addEventListener('abort', end)
  })
}
