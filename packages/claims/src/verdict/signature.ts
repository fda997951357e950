// Whether one trusted signature holds.

import { isAbsent, parseObject, parseStrings } from '../json.js'
import type { VerifyOptions } from '../types.js'
import { isRevoked, verifies } from './crypto.js'
import { fromBase64, fromUtf8, utf8 } from './encoding.js'
import { covers, type Keys, type SignerKey } from './key.js'
import type { Claim, Signature } from './record.js'
import type { StepName } from './steps.js'
import { parseTime, type Time } from './time.js'

/** Its signature is of 64 bytes. */
const JWS = /^(([\w-]*)\.([\w-]*))\.([\w-]{86})$/

/** A claim, and all that judging it takes. */
export interface Case {
  claim: Claim
  owner: string
  keys: Keys
  options: VerifyOptions
}

/** Why a signature does not hold. */
export class Fault {
  constructor(
    readonly step: StepName,
    readonly reason: string,
    /** The key could not be fetched, so the signature may yet be good. */
    readonly isTransient = false,
  ) {}
}

export interface Attestation {
  sig: Signature
  time: Time
  isRevoked: boolean
  signsUri: boolean
}

export interface Status {
  status: string
  time: Time
}

/** A payload whose signature has been verified. */
interface Opened {
  key: SignerKey
  payload: Uint8Array<ArrayBuffer>
  fields: Map<string, string>
}

export async function checkAttestation(sig: Signature, judged: Case): Promise<Attestation | Fault> {
  const opened = await open(sig, judged)
  if (opened instanceof Fault) return opened
  const { key, payload, fields } = opened
  const { type, claimUri, subject, account } = judged.claim
  const did = judged.owner

  const isOldest = fields.has('verifiedAt')
  const form = isOldest
    ? { did, subject, type, verifiedAt: sig.signedAt }
    : { did, claimUri, type, 'identity.subject': subject }
  const expected = new Map(Object.entries(form))
  // Also for the oldest form, which cannot cover it: an account must never pass as signed when it is not.
  if (account !== undefined) expected.set('identity.account', account)
  if (!isOldest && fields.has('createdAt')) expected.set('createdAt', sig.signedAt)

  for (const [name, value] of expected) {
    if (fields.get(name) !== value) return new Fault('verify_signature', `${name} is not what was signed`)
  }
  if (fields.size > expected.size) return new Fault('reconstruct_data', 'it signs a field that the record lacks')
  const time = timeUnder(key, sig.signedAt)
  if (time instanceof Fault) return time
  return { sig, time, isRevoked: await isRevoked(key, payload, judged.options), signsUri: !isOldest }
}

export async function checkStatus(sig: Signature, judged: Case): Promise<Status | Fault> {
  const opened = await open(sig, judged)
  if (opened instanceof Fault) return opened
  const { key, fields } = opened
  if (fields.get('did') !== judged.owner || fields.get('claimUri') !== judged.claim.claimUri) {
    return new Fault('check_status', 'the status signature belongs to another claim')
  }
  const status = fields.get('status')
  const dated = fields.get('retractedAt') ?? fields.get('failedAt') ?? fields.get('lastVerifiedAt')
  if (status === undefined || dated === undefined) return new Fault('check_status', 'the status is incomplete')
  const time = timeUnder(key, dated)
  return time instanceof Fault ? time : { status, time }
}

async function open({ src, namesAKey, jws }: Signature, { keys, options }: Case): Promise<Opened | Fault> {
  const state = keys.get(src)
  if (!namesAKey || !state) return new Fault('fetch_key', 'src is not the address of a signing key')
  if (state.is === 'unusable') return new Fault('parse_key', `${src} is not a usable P-256 key`)
  if (state.is === 'unavailable') {
    return new Fault('fetch_key', `the key ${src} could not be fetched: ${state.why}`, true)
  }

  // The signature comes first, so that nothing long is decoded unless the signer wrote it.
  const [, signed = '', headerPart = '', payloadPart = '', signaturePart = ''] = JWS.exec(jws) ?? []
  const signature = fromBase64(signaturePart)
  if (!signature?.length || !(await verifies(state.key, utf8(signed), signature, options))) {
    return new Fault('verify_signature', 'the signature was not made by that key')
  }
  const [headerBytes, payload] = [headerPart, payloadPart].map(fromBase64)
  const header = headerBytes && parseObject(fromUtf8(headerBytes))
  if (!payload || header?.alg !== 'ES256' || !isAbsent(header.crit)) {
    return new Fault('verify_signature', 'it is not an ES256 signature')
  }
  const fields = parseStrings(fromUtf8(payload))
  if (!fields) return new Fault('reconstruct_data', 'what was signed is not a known payload')
  return { key: state.key, payload, fields }
}

function timeUnder(key: SignerKey, text: string): Time | Fault {
  const time = parseTime(text)
  if (time !== undefined && covers(key, time)) return time
  return new Fault('verify_signature', 'it is dated outside the time its key was valid')
}
