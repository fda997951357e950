// Following the feed of changes for as long as it is wanted.

import type { SelfsameError } from '../errors.js'
import type { Changes, Client, FollowedChanges, FollowOptions } from './api.js'

/** In seconds. Proxies often give up on a request after half a minute. */
const WAIT = 25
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
      await pause(Math.min(error.retryAfter ?? 2 ** failures++ * (0.5 + Math.random() / 2), LONGEST_PAUSE), signal)
      continue
    }
    failures = 0
    if (page.changes.length > 0 || page.cursor !== cursor) yield { ...page, reset: !cursor }
    cursor = page.cursor
  }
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
    const timer = setTimeout(end, signal?.aborted ? 0 : seconds * 1000)
    signal?.addEventListener('abort', end)
  })
}
