// Requests with limits on their time and size.

import { messageOf, SelfsameError, unreachable } from '../errors.js'
import { isAbsent, isObject, type JsonObject, objectIn, textIn, tryParse } from '../json.js'
import type { VerifyOptions } from '../types.js'
import { isBrowser, isPublic } from './guard.js'

export const DEFAULT_TIMEOUT = 10_000
/** A page of 100 claims at their size limit fits. */
export const MAX_REPLY = 8 << 20
/** Parsed, many small values take far more memory than their text, so each counts for this much more. */
const VALUE_BYTES = 32
const MAX_REDIRECTS = 5
/** A timer that is set for longer fires at once. */
const LONGEST_TIMER = 2 ** 31 - 1

export interface Call extends Pick<VerifyOptions, 'fetch' | 'timeout' | 'allowPrivateAddresses'> {
  /** Whether a stranger chose the address, so that it has to pass the guard. */
  isUntrusted?: boolean
  maxBytes?: number
  signal?: AbortSignal
  /** Makes it a POST. */
  json?: unknown
  token?: string
}

export interface Reply {
  body: JsonObject
  bytes: number
}

export function addressOf(base: string, path: string, params: object = {}): string {
  const given = Object.entries(params).filter(([, value]) => !isAbsent(value))
  const query = new URLSearchParams(given).toString()
  return base.replace(/\/+$/, '') + path + (query && `?${query}`)
}

/** Gives a JSON object, or throws a {@link SelfsameError}: the server's refusal, or else `Unreachable`. */
export async function request(url: string, call: Call): Promise<Reply> {
  const { signal, timeout = DEFAULT_TIMEOUT } = call
  const controller = new AbortController()
  let stop = () => {}
  // A race, since a caller's own fetch may pay no heed to the signal.
  const stopped = new Promise<never>((_, reject) => {
    stop = () => reject(new Error(`no answer in ${timeout} ms`))
  })
  const timer = setTimeout(stop, Math.min(timeout, LONGEST_TIMER))
  signal?.addEventListener('abort', stop)
  try {
    if (signal?.aborted) stop()
    return await Promise.race([stopped, exchange(url, call, controller.signal)])
  } catch (error) {
    if (signal?.aborted) throw signal.reason
    throw error instanceof SelfsameError ? error : unreachable(`${url.split('?')[0]}: ${messageOf(error)}`)
  } finally {
    clearTimeout(timer)
    signal?.removeEventListener('abort', stop)
    controller.abort()
  }
}

/** Whether a server has said no, as opposed to failing or asking for a wait. */
export function isRefusal(error: unknown, ...statuses: number[]): boolean {
  return error instanceof SelfsameError && statuses.includes(error.status)
}

async function exchange(url: string, call: Call, signal: AbortSignal): Promise<Reply> {
  const response = await send(url, call, signal)
  const [body, bytes] = await read(response, call.maxBytes ?? MAX_REPLY)
  if (response.ok) {
    if (isObject(body)) return { body, bytes }
    throw new Error('the reply is not a JSON object')
  }
  const { error, message } = objectIn(body)
  const said = textIn(message).slice(0, 2000) || `${url.split('?')[0]} answered ${response.status}`
  const refusal = new SelfsameError(textIn(error) || 'XRPCError', said, response.status)
  refusal.retryAfter = Number(response.headers?.get('retry-after')) || undefined
  refusal.body = body
  throw refusal
}

async function send(first: string, call: Call, signal: AbortSignal): Promise<Response> {
  const { fetch = globalThis.fetch, json, token } = call
  const isGuarded = call.isUntrusted && !(call.allowPrivateAddresses ?? isBrowser())
  const init: RequestInit = { signal, ...(isGuarded && { redirect: 'manual' }) }
  if (json !== undefined) {
    init.method = 'POST'
    init.headers = { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) }
    init.body = JSON.stringify(json)
  }
  let url = first
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    if (isGuarded && !isPublic(new URL(url))) {
      throw new Error(`${new URL(url).origin} is not a public https address; see allowPrivateAddresses`)
    }
    const response = await fetch(url, init)
    const next = isGuarded && response.status >= 300 && response.status < 400 && response.headers.get('location')
    if (!next) return response
    url = new URL(next, url).href
  }
  throw new Error('too many redirects')
}

/** The body if it is JSON, and its size. */
async function read(response: Response, maxBytes: number): Promise<[unknown, number]> {
  const chunks = response.body as unknown as AsyncIterable<Uint8Array> | undefined
  // React Native has no streams.
  if (!chunks?.[Symbol.asyncIterator]) return [await response.json?.().catch(() => undefined), 0]
  const decoder = new TextDecoder()
  let text = ''
  let bytes = 0
  for await (const chunk of chunks) {
    const more = decoder.decode(chunk, { stream: true })
    text += more
    bytes += chunk.length + VALUE_BYTES * (more.split(/[,[{]/).length - 1)
    if (bytes > maxBytes) throw new Error('the reply is too large')
  }
  return [tryParse(text), bytes]
}
