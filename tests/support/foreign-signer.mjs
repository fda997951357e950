import { CompactSign, exportJWK, generateKeyPair } from 'jose'

const KEYS = 'dev.keytrace.serverPublicKey'

/** A signer that shares no code with Selfsame. Its key is good for today, and in `account`'s repo once published. */
export async function foreignSigner(account, options = {}) {
  const today = new Date().toISOString().slice(0, 10)
  const { rkey = today } = options
  const { publicKey, privateKey } = await generateKeyPair('ES256')
  const keyUri = `at://${account.did}/${KEYS}/${rkey}`
  const keyRecord = {
    $type: KEYS,
    publicJwk: JSON.stringify(await exportJWK(publicKey)),
    validFrom: `${today}T00:00:00.000Z`,
    validUntil: `${today}T23:59:59.999Z`,
  }

  async function signature(kid, signedAt, fields) {
    const signedFields = Object.keys(fields).sort()
    // For a flat object of strings, sorting the keys is all that RFC 8785 adds to JSON.stringify.
    const payload = Buffer.from(JSON.stringify(fields, signedFields))
    const attestation = await new CompactSign(payload).setProtectedHeader({ alg: 'ES256', typ: 'JWT' }).sign(privateKey)
    return { kid, src: keyUri, signedAt, attestation, signedFields }
  }

  return {
    did: account.did,
    keyUri,
    keyRecord,
    publish: () => account.put(KEYS, rkey, keyRecord),
    unpublish: () => account.remove(KEYS, rkey),

    /** `form` is that of the attestation: current, earlier or oldest. `identity` adds unsigned fields. */
    async claim({ did, type, subject, claimUri, form = 'current', identity }) {
      const now = new Date().toISOString()
      const claim = { $type: 'dev.keytrace.claim', type, claimUri, identity: { subject, ...identity }, createdAt: now }
      if (form === 'oldest') {
        const { signedFields: _, ...sig } = await signature(today, now, { did, subject, type, verifiedAt: now })
        return { ...claim, sig }
      }
      const status = { status: 'verified', lastVerifiedAt: now }
      const attested = {
        claimUri,
        did,
        type,
        'identity.subject': subject,
        ...(form === 'earlier' && { createdAt: now }),
      }
      const sigs = [
        await signature(`attest:${type}`, now, attested),
        await signature('status', now, { claimUri, did, ...status }),
      ]
      return { ...claim, sigs, ...status }
    },
  }
}
