// Fetching claims and the keys that they need, and reporting the verdicts.

import { messageOf, SelfsameError } from './errors.js'
import { objectIn, textIn } from './json.js'
import { type Cache, openCache } from './network/cache.js'
import { resolveAccount } from './network/identity.js'
import { listRecords } from './network/repo.js'
import { fetchKeys, resolveSigners, type Trust } from './network/signers.js'
import { CLAIM_COLLECTION, isDid, readActor } from './syntax.js'
import type {
  ClaimRecord,
  ClaimVerificationResult,
  VerificationResult,
  VerifyClaimInput,
  VerifyClaimOptions,
  VerifyOptions,
} from './types.js'
import { type Judgement, judge, refuse } from './verdict/judge.js'
import type { Keys } from './verdict/key.js'
import { type Claim, parseClaim } from './verdict/record.js'
import { stepsTo } from './verdict/steps.js'
import { coversType, formatRule, neededKeys, parseRules, trustedSignatures } from './verdict/trust.js'

const MAX_CLAIMS = 1000

/**
 * The claims of a handle or DID, which may be written as people type it.
 *
 * @throws {SelfsameError} `NotFound` if there is no such active account, and `Unreachable` if we could not tell.
 */
export async function getClaimsForHandle(handle: string, options: VerifyOptions = {}): Promise<VerificationResult> {
  const actor = readActor(handle)
  if (!actor) {
    const shown = JSON.stringify(String(handle).slice(0, 100))
    throw new SelfsameError('InvalidRequest', `${shown} is not a handle or DID; try alice.bsky.social or did:plc:...`)
  }
  const cache = openCache(options)
  const resolving = resolveSigners(parseRules(options.trustedSigners), cache, options)
  const account = await resolveAccount(actor, options)
  const { did } = account
  const inputs = Array.from(await listRecords(account, CLAIM_COLLECTION, MAX_CLAIMS, options), ([rkey, claim]) => ({
    did,
    uri: `at://${did}/${CLAIM_COLLECTION}/${rkey}`,
    rkey,
    claim: claim as ClaimRecord,
  }))

  const claims = await verifyAll(inputs, await resolving, cache, options)
  const verified = claims.filter((claim) => claim.verified).length
  const summary = { total: claims.length, verified, failed: claims.length - verified }
  return { did, ...(!isDid(actor) && { handle: actor }), claims, summary }
}

/** The claims of a DID. It throws as {@link getClaimsForHandle} does: an outage is never an empty result. */
export function getClaimsForDid(did: string, options?: VerifyOptions): Promise<VerificationResult> {
  return getClaimsForHandle(did, options)
}

/** Judges a record that you hold. Whatever the record is, and whatever the network does, it gives a verdict. */
export async function verifyClaim(
  input: VerifyClaimInput,
  options: VerifyClaimOptions = {},
): Promise<ClaimVerificationResult> {
  const cache = openCache(options)
  const given = parseRules(options.trustedDids ?? options.trustedSigners)
  const [result] = await verifyAll([input], await resolveSigners(given, cache, options), cache, options)
  return result as ClaimVerificationResult
}

/** Resolves signers once, for `trustedDids`. One that does not resolve is left out, and `=type,type` is kept. */
export async function resolveTrustedSignerDids(signers?: string[], options: VerifyOptions = {}): Promise<Set<string>> {
  const given = parseRules(signers ?? options.trustedSigners)
  return new Set((await resolveSigners(given, openCache(options), options)).rules.map(formatRule))
}

async function verifyAll(inputs: VerifyClaimInput[], trust: Trust, cache: Cache, options: VerifyOptions) {
  const parsed = inputs.map((input) => ({ input, claim: parseClaim(input.claim) }))
  const needed = parsed.flatMap(({ claim }) => (typeof claim === 'string' ? [] : neededKeys(claim, trust.rules)))
  const keys = await fetchKeys(needed, cache, options)
  return Promise.all(parsed.map(async ({ input, claim }) => report(input, await decide(claim, input.did, keys))))

  async function decide(claim: Claim | string, owner: string, keys: Keys): Promise<Judgement> {
    if (typeof claim === 'string') return refuse('invalid', 'validate_claim', claim)
    // Any signature that is not known to be trusted could be that signer's.
    const doubt = trust.unresolved.find((rule) => coversType(rule, claim))
    if (doubt && trustedSignatures(claim, trust.rules).length < claim.sigs.length) {
      return refuse('unknown', 'validate_signer', `the trusted signer ${doubt.signer} could not be resolved`)
    }
    const failure = (error: unknown) => refuse('unknown', 'unknown', messageOf(error))
    return judge({ claim, owner, keys, options }, trust.rules).catch(failure)
  }
}

function report({ uri, rkey, claim }: VerifyClaimInput, judgement: Judgement): ClaimVerificationResult {
  const { verdict, signer, verifiedAt, step, error } = judgement
  const record = objectIn(claim)
  const identity = Object.entries(objectIn(record.identity)).filter(([, value]) => typeof value === 'string')
  return {
    uri,
    rkey,
    type: textIn(record.type),
    claimUri: textIn(record.claimUri),
    verified: verdict === 'verified',
    verdict,
    ...(signer && { signer }),
    ...(step ? { error, failureKind: verdict === 'unknown' ? 'transient' : 'terminal' } : { verifiedAt }),
    steps: stepsTo(step, error),
    identity: { subject: '', ...Object.fromEntries(identity) },
    claim,
  }
}
