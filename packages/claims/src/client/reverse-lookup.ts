import { ReverseLookupError, type SelfsameError } from '../errors.js'
import { addressOf, request } from '../network/http.js'
import type { ReverseLookupOptions, ReverseLookupResult, ReverseLookupType } from '../types.js'

/**
 * Who owns this subject, spelt exactly as it was signed? The answer is the server's word.
 *
 * @throws {ReverseLookupError} If the server refuses, or cannot be reached.
 */
export async function reverseLookup(
  type: ReverseLookupType,
  subject: string,
  options: ReverseLookupOptions = {},
): Promise<ReverseLookupResult> {
  const { serviceUrl = 'https://keytrace.dev' } = options
  const url = addressOf(serviceUrl, '/xrpc/dev.keytrace.reverseLookup', { type, subject })
  const { body } = await request(url, options).catch((error: SelfsameError) => {
    throw new ReverseLookupError(error.code, error.message, error.status)
  })
  const { total, matches = [] } = body as Partial<ReverseLookupResult>
  if (typeof total !== 'number') throw new ReverseLookupError('Unreachable', `${serviceUrl} sent no matches`)
  return { total, matches }
}
