// A claim as Keytrace's library reads it. This shares no code with that library, or with Selfsame.
import { flattenedVerify, importJWK } from 'jose'
import { xrpc } from './xrpc.mjs'

/** Whether a reader that trusts only `signerDid` takes this record, found in the repo of `did`, as verified. */
export async function keytraceReads({ pdsUrl }, signerDid, did, record) {
  const sig = record.sigs?.find(({ kid }) => kid?.startsWith('attest:')) ?? record.sigs?.[0] ?? record.sig
  const [repo, collection, rkey] = sig.src.replace('at://', '').split('/')
  if (repo !== signerDid) return false
  const key = await xrpc(pdsUrl, 'com.atproto.repo.getRecord', { params: { repo, collection, rkey } })

  const fields = rebuild(did, record, sig)
  const payload = Buffer.from(JSON.stringify(fields, Object.keys(fields).sort())).toString('base64url')
  const [header, , signature] = sig.attestation.split('.')
  const publicKey = await importJWK(JSON.parse(key.value.publicJwk), 'ES256')
  return flattenedVerify({ protected: header, payload, signature }, publicKey).then(
    () => true,
    () => false,
  )
}

function rebuild(did, { type, claimUri, identity }, { signedFields = [], signedAt }) {
  if (!signedFields.includes('identity.subject')) return { did, subject: identity.subject, type, verifiedAt: signedAt }
  const known = {
    claimUri,
    createdAt: signedAt,
    did,
    type,
    'identity.account': identity.account,
    'identity.subject': identity.subject,
  }
  return Object.fromEntries(signedFields.map((name) => [name, known[name]]))
}
