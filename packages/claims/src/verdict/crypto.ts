// Signature checks and hashes, by WebCrypto or by the caller's own functions.

import type { VerifyOptions } from '../types.js'
import { toBase64 } from './encoding.js'
import type { SignerKey } from './key.js'

type Bytes = Uint8Array<ArrayBuffer>

const ES256 = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' }

export async function verifies(key: SignerKey, message: Bytes, signature: Bytes, own: VerifyOptions): Promise<boolean> {
  if (own.verify) return (await own.verify({ jwk: key.jwk, publicKey: key.point, message, signature })) === true
  try {
    const imported = await subtle().importKey('raw', key.point, ES256, false, ['verify'])
    return await subtle().verify(ES256, imported, signature, message)
  } catch (error) {
    // The point is not on the curve.
    if ((error as Error).name === 'DataError') return false
    throw error
  }
}

/** An attestation is named by its payload, because anybody can turn one ECDSA signature into another valid one. */
export async function isRevoked(key: SignerKey, payload: Bytes, own: VerifyOptions): Promise<boolean> {
  if (key.revoked.size === 0) return false
  const hash = new Uint8Array(await (own.sha256 ? own.sha256(payload) : subtle().digest(ES256.hash, payload)))
  // Any other would match no revocation, and so let every revoked claim through.
  if (hash.length !== 32) throw new Error('sha256 must give 32 bytes')
  return key.revoked.has(toBase64(hash.subarray(0, 16)))
}

function subtle(): SubtleCrypto {
  if (!globalThis.crypto?.subtle) throw new Error('there is no WebCrypto here; pass the options verify and sha256')
  return crypto.subtle
}
