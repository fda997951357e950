// Signers' key records.

import { isSound, listIn, objectIn, parseObject, textIn } from '../json.js'
import type { ES256PublicJwk } from '../types.js'
import { fromBase64, utf8 } from './encoding.js'
import { parseTime, SECOND, type Time } from './time.js'

/** How far a signer's clock may stray from its key's window. */
const LEEWAY = 300n * SECOND
const MAX_JWK_BYTES = 512

export interface SignerKey {
  jwk: ES256PublicJwk
  point: Uint8Array<ArrayBuffer>
  from: Time
  until: Time
  revoked: Set<unknown>
}

export type KeyState = { is: 'found'; key: SignerKey } | { is: 'unusable' } | { is: 'unavailable'; why: string }

/** By at-uri. */
export type Keys = Map<string, KeyState>

export function readKey(record: unknown): KeyState {
  const { publicJwk, validFrom, validUntil, selfsameRevoked } = objectIn(record)
  const json = textIn(publicJwk)
  const { kty, crv, x, y } = objectIn(
    isSound(record, Infinity) && utf8(json).length <= MAX_JWK_BYTES && parseObject(json),
  )
  const [xBytes, yBytes] = [x, y].map((coordinate) => fromBase64(textIn(coordinate)))
  const [from, until] = [validFrom, validUntil].map((time) => parseTime(textIn(time)))
  const isP256 = kty === 'EC' && crv === 'P-256' && xBytes?.length === 32 && yBytes?.length === 32
  if (!isP256 || from === undefined || until === undefined) return { is: 'unusable' }
  const jwk: ES256PublicJwk = { kty, crv, x: textIn(x), y: textIn(y) }
  const point = Uint8Array.of(4, ...xBytes, ...yBytes)
  return { is: 'found', key: { jwk, point, from, until, revoked: new Set(listIn(selfsameRevoked)) } }
}

export function covers(key: SignerKey, time: Time): boolean {
  return key.from - time <= LEEWAY && time - key.until <= LEEWAY
}
