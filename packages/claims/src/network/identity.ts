// Handles and DIDs, resolved and checked both ways.

import { messageOf, SelfsameError, unreachable } from '../errors.js'
import { listIn, objectIn, textIn } from '../json.js'
import { isDid, isHandle } from '../syntax.js'
import type { VerifyOptions } from '../types.js'
import { addressOf, type Call, isRefusal, request } from './http.js'

const MAX_DOCUMENT = 65_536

export interface Account {
  did: string
  /** The one that its document asserts. Anybody can assert any handle. */
  handle: string | undefined
  pds: string
}

export function notFound(message: string): SelfsameError {
  return new SelfsameError('NotFound', message)
}

/** Takes a clean DID or handle. A handle must be named back by its DID. */
export async function resolveAccount(actor: string, options: VerifyOptions): Promise<Account> {
  if (isDid(actor)) return resolveDid(actor, options)
  const { publicApiUrl = 'https://public.api.bsky.app' } = options
  const url = addressOf(publicApiUrl, '/xrpc/com.atproto.identity.resolveHandle', { handle: actor })
  const { body } = await request(url, options).catch(failure(`no account has the handle ${actor}`, 400, 404))
  if (!isDid(textIn(body.did))) throw unreachable(`${publicApiUrl} gave no DID for ${actor}`)
  const account = await resolveDid(textIn(body.did), options)
  if (account.handle !== actor) throw notFound(`${actor} points at an account that does not use that handle`)
  return account
}

async function resolveDid(did: string, options: VerifyOptions): Promise<Account> {
  const call: Call = { ...options, isUntrusted: did.startsWith('did:web:'), maxBytes: MAX_DOCUMENT }
  const { body } = await request(documentUrl(did, options), call).catch(failure(`there is no account ${did}`, 404, 410))
  if (body.id !== did) throw unreachable(`the document served for ${did} has another id`)

  const handles = listIn(body.alsoKnownAs).map((name) => /^at:\/\/(.*)$/.exec(textIn(name))?.[1] ?? '')
  const services = listIn(body.service).map(objectIn)
  const service = services.find(({ id }) => id === '#atproto_pds' || id === `${did}#atproto_pds`)
  // Only its origin is used, so that it cannot choose the path of a request.
  const pds = /^https?:\/\/[^/\\?#]+/i.exec(textIn(service?.serviceEndpoint))?.[0]
  if (!pds || service?.type !== 'AtprotoPersonalDataServer') throw notFound(`${did} names no PDS, so it has no repo`)
  return { did, handle: handles.find(isHandle)?.toLowerCase(), pds }
}

function documentUrl(did: string, { plcDirectoryUrl = 'https://plc.directory' }: VerifyOptions): string {
  if (/^did:plc:[a-z\d]+$/i.test(did)) return addressOf(plcDirectoryUrl, `/${did}`)
  const host = /^did:web:(.*)/.exec(did)?.[1] ?? ''
  const origin = isHandle(host) ? `https://${host}` : host.replace(/^localhost%3A(\d+)$/, 'http://localhost:$1')
  if (!origin.includes('/')) throw notFound(`${did} is not an ATProto DID; use a did:plc or a did:web host`)
  return `${origin}/.well-known/did.json`
}

/** With one of these statuses there is no such account. With any other failure, we could not tell. */
function failure(missing: string, ...statuses: number[]): (error: unknown) => never {
  return (error) => {
    throw isRefusal(error, ...statuses) ? notFound(missing) : unreachable(messageOf(error))
  }
}
