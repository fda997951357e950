// The claim record. Nothing in it is believed until it has been judged.

import { isAbsent, isObject, isSound, objectIn, textIn } from '../json.js'
import { CLAIM_COLLECTION, isRecordKey } from '../syntax.js'

const MAX_BYTES = 65_536
const MAX_SIGNATURES = 16
const KEY_ADDRESS = /^at:\/\/[^/]*\/dev\.keytrace\.(?:serverPublicKey|key)\/([^/]*)$/

export interface Claim {
  type: string
  claimUri: string
  subject: string
  account: string | undefined
  sigs: Signature[]
  /** The record's own, which is not signed. */
  status: string
  isRetracted: boolean
}

/** A field that is not text is empty, so that a broken signature from a stranger spoils no other. */
export interface Signature {
  isStatus: boolean
  src: string
  /** The repo that `src` points into. */
  signer: string
  namesAKey: boolean
  signedAt: string
  jws: string
  isRetracted: boolean
}

/** Gives the claim, or says why the record is not one. */
export function parseClaim(value: unknown): Claim | string {
  if (!isSound(value, MAX_BYTES)) return 'the record is larger than 64 KiB, too deeply nested, or not plain JSON'

  const { $type, type, claimUri, identity, createdAt, sigs, sig, status, retractedAt } = objectIn(value)
  const { subject, account } = objectIn(identity)
  if ($type !== undefined && $type !== CLAIM_COLLECTION) return `the record is not a ${CLAIM_COLLECTION}`
  for (const [name, field] of Object.entries({ type, claimUri, 'identity.subject': subject, createdAt })) {
    if (!textIn(field)) return `the record has no ${name}`
  }
  const signatures = isAbsent(sigs) && isObject(sig) ? [sig] : sigs
  if (!Array.isArray(signatures)) return 'the record has no list of signatures'
  if (signatures.length > MAX_SIGNATURES) return `the record has more than ${MAX_SIGNATURES} signatures`
  if (!isAbsent(account) && typeof account !== 'string') return 'identity.account is not text'
  return {
    type: textIn(type),
    claimUri: textIn(claimUri),
    subject: textIn(subject),
    account: isAbsent(account) ? undefined : textIn(account),
    sigs: signatures.map(readSignature),
    status: textIn(status),
    isRetracted: !isAbsent(retractedAt),
  }
}

function readSignature(value: unknown): Signature {
  const fields = objectIn(value)
  const src = textIn(fields.src)
  return {
    isStatus: fields.kid === 'status',
    src,
    signer: /^at:\/\/([^/]*)/.exec(src)?.[1] ?? '',
    namesAKey: isRecordKey(KEY_ADDRESS.exec(src)?.[1] ?? ''),
    signedAt: textIn(fields.signedAt),
    jws: textIn(fields.attestation),
    isRetracted: !isAbsent(fields.retractedAt),
  }
}
