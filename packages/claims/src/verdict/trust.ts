// Which signers are believed, and about what.

import { SelfsameError } from '../errors.js'
import { readActor } from '../syntax.js'
import type { Claim, Signature } from './record.js'

/** The account that keytrace.dev signs as. It is named by DID, since a handle can change hands. */
const KEYTRACE_DID = 'did:plc:hcwfdlmprcc335oixyfsw7u3'

export interface TrustRule {
  /** A DID, or a handle that has not been resolved. */
  signer: string
  /** Absent if it is trusted for all. */
  types: string[] | undefined
}

/** Reads each `SIGNER` or `SIGNER=type,type`. A signer that is neither a DID nor a handle resolves to nobody. */
export function parseRules(texts: Iterable<string> = [KEYTRACE_DID]): TrustRule[] {
  return [...texts].flatMap((text) => {
    const [, written = '', list] = /^([^=]*)(?:=(.*))?$/s.exec(text) ?? []
    const types = list?.toLowerCase().match(/[^\s,]+/g)
    if (types === null) throw new SelfsameError('InvalidRequest', `list the types after "${text}", or leave out the =`)
    const signer = readActor(written)
    return signer ? [{ signer, types }] : []
  })
}

export function formatRule({ signer, types }: TrustRule): string {
  return types ? `${signer}=${types.join()}` : signer
}

export function coversType({ types }: TrustRule, claim: Claim): boolean {
  return !types || types.includes(claim.type)
}

export function trustedSignatures(claim: Claim, rules: TrustRule[]): Signature[] {
  return claim.sigs.filter(({ signer }) => rules.some((rule) => rule.signer === signer && coversType(rule, claim)))
}

/** The at-uris of the keys that judging a claim will need. */
export function neededKeys(claim: Claim, rules: TrustRule[]): string[] {
  const trusted = trustedSignatures(claim, rules)
  return trusted.every((sig) => sig.isStatus) ? [] : trusted.filter((sig) => sig.namesAKey).map((sig) => sig.src)
}
