// The verdict on a claim. It follows `Claim::judge` of the Rust library rule for rule, and does no I/O.

import type { Verdict } from '../types.js'
import type { Signature } from './record.js'
import { type Case, checkAttestation, checkStatus, Fault } from './signature.js'
import type { StepName } from './steps.js'
import { formatTime } from './time.js'
import { type TrustRule, trustedSignatures } from './trust.js'

export interface Judgement {
  verdict: Verdict
  signer?: string
  verifiedAt?: string
  /** Where it failed, and why. */
  step?: StepName
  error?: string
}

export function refuse(verdict: Verdict, step: StepName, error: string, signer?: string): Judgement {
  return { verdict, step, error, signer }
}

export async function judge(judged: Case, rules: TrustRule[]): Promise<Judgement> {
  const { claim, keys } = judged
  const trusted = trustedSignatures(claim, rules)
  const attestations = trusted.filter((sig) => !sig.isStatus)
  if (attestations.length === 0) {
    return claim.sigs.some((sig) => sig.src && sig.jws && sig.signedAt)
      ? refuse('untrusted', 'validate_signer', 'no signer who is trusted for this type has attested it')
      : refuse('untrusted', 'validate_claim', 'no signer has attested this claim')
  }

  const [held, broken] = split(await Promise.all(attestations.map((sig) => checkAttestation(sig, judged))))
  // Signers who share a record do not depend on each other's keys.
  const restsOnOthers = ({ signer }: Signature) =>
    held.length > 0 &&
    attestations.some((sig) => sig.signer === signer) &&
    held.every(({ sig }) => sig.signer !== signer)
  const lacksKey = (sig: Signature) => !sig.namesAKey || keys.get(sig.src)?.is === 'unavailable'
  const counted = trusted.filter((sig) => sig.isStatus && !(restsOnOthers(sig) && lacksKey(sig)))
  const [statuses, badStatuses] = split(await Promise.all(counted.map((sig) => checkStatus(sig, judged))))

  const best = greatest(held, ({ isRevoked, sig, signsUri, time }) => [!isRevoked, !sig.isRetracted, signsUri, time])
  const fatal = best ? badStatuses : [...broken, ...badStatuses]
  if (!best || fatal.length > 0) {
    const { isTransient, step, reason } = fatal.find((fault) => fault.isTransient) ?? (fatal[0] as Fault)
    return refuse(isTransient ? 'unknown' : 'invalid', step, reason)
  }

  const { signer } = best.sig
  if (best.isRevoked) return refuse('revoked', 'check_revocation', 'the signer has withdrawn this attestation', signer)
  // Of two statuses signed in the same instant, the less favourable wins, whatever their order.
  const newest = greatest(statuses, ({ time, status }) => [time, status === 'retracted', status === 'failed'])
  const says = (status: string) => claim.status === status || newest?.status === status
  if (says('retracted') || claim.isRetracted || best.sig.isRetracted) {
    return refuse('retracted', 'check_status', 'the owner has retracted this claim', signer)
  }
  if (says('failed')) return refuse('failed', 'check_status', 'the proof was not found when last checked', signer)
  return { verdict: 'verified', signer, verifiedAt: formatTime((newest ?? best).time) }
}

function split<T>(results: (T | Fault)[]): [T[], Fault[]] {
  const faults = results.filter((result) => result instanceof Fault)
  return [results.filter((result): result is T => !(result instanceof Fault)), faults]
}

/** Ranks are compared place by place. Of equals, the last is taken. */
function greatest<T>(items: T[], rank: (item: T) => (boolean | bigint)[]): T | undefined {
  const compare = (a: T, b: T) => {
    const others = rank(b)
    return Number(rank(a).reduce<bigint>((lead, own, place) => lead || BigInt(own) - BigInt(others[place] ?? 0), 0n))
  }
  return [...items].sort(compare).pop()
}
