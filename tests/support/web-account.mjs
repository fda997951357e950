import { generateKeyPairSync, randomUUID, sign } from 'node:crypto'
import { base58btc } from 'multiformats/bases/base58'

const CURVES = {
  'P-256': {
    namedCurve: 'prime256v1',
    alg: 'ES256',
    multicodec: [0x80, 0x24],
    legacyType: 'EcdsaSecp256r1VerificationKey2019',
    order: 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n,
  },
  'K-256': {
    namedCurve: 'secp256k1',
    alg: 'ES256K',
    multicodec: [0xe7, 0x01],
    legacyType: 'EcdsaSecp256k1VerificationKey2019',
    order: 0xfffffffffffffffffffffffffffffffebaaedce6af48a03bbfd25e8cd0364141n,
  },
}

const KEY_FORMS = {
  multikey: ({ multicodec }, x, y) => ['Multikey', [...multicodec, 2 + (y.at(-1) & 1), ...x]],
  legacy: ({ legacyType }, x, y) => [legacyType, [4, ...x, ...y]],
}

/** A did:web identity on the stand-in sites. It names `host` as its PDS, but has no repo unless a test serves one. */
export async function webAccount({ sites }, host, { curve = 'P-256', form = 'multikey' } = {}) {
  const did = `did:web:${host}`
  const { namedCurve, alg, order } = CURVES[curve]
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve })
  const { x, y } = publicKey.export({ format: 'jwk' })
  const [type, key] = KEY_FORMS[form](CURVES[curve], Buffer.from(x, 'base64url'), Buffer.from(y, 'base64url'))

  sites.set(`https://${host}/.well-known/atproto-did`, { body: did })
  sites.set(`https://${host}/.well-known/did.json`, {
    json: {
      '@context': ['https://www.w3.org/ns/did/v1'],
      id: did,
      alsoKnownAs: [`at://${host}`],
      verificationMethod: [
        { id: `${did}#atproto`, type, controller: did, publicKeyMultibase: base58btc.encode(Uint8Array.from(key)) },
      ],
      service: [{ id: '#atproto_pds', type: 'AtprotoPersonalDataServer', serviceEndpoint: `https://${host}` }],
    },
  })

  /** `overrides` replace the token's claims; an undefined one is left out. */
  function serviceAuth(aud, overrides) {
    const iat = Math.floor(Date.now() / 1000)
    const claims = { iss: did, aud, iat, exp: iat + 60, lxm: 'dev.keytrace.claim', jti: randomUUID(), ...overrides }
    const signed = `${segment({ typ: 'JWT', alg })}.${segment(claims)}`
    const signature = sign('sha256', Buffer.from(signed), { key: privateKey, dsaEncoding: 'ieee-p1363' })
    return `${signed}.${withLowS(signature, order).toString('base64url')}`
  }
  return { did, handle: host, serviceAuth }
}

function segment(json) {
  return Buffer.from(JSON.stringify(json)).toString('base64url')
}

// A PDS signs with the lower of the two valid S values; OpenSSL picks either.
function withLowS(signature, order) {
  const s = BigInt(`0x${signature.toString('hex', 32)}`)
  if (s <= order / 2n) return signature
  return Buffer.concat([signature.subarray(0, 32), Buffer.from((order - s).toString(16).padStart(64, '0'), 'hex')])
}
