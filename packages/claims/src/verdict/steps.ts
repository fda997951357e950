// The way to a verdict, under the names that Keytrace's clients know.

import type { VerificationStep } from '../types.js'

/** Each step that a verified claim passes, with what it found. */
const PASSED = {
  validate_claim: 'the record is a claim',
  validate_signer: 'its signer is trusted',
  fetch_key: 'the key was fetched',
  parse_key: 'it is a P-256 key',
  reconstruct_data: 'the payload is of a known form',
  verify_signature: 'the signature is good',
}

/** The last three appear only when they fail. */
export type StepName = keyof typeof PASSED | 'check_revocation' | 'check_status' | 'unknown'

/** The steps up to the one that failed, if one did. */
export function stepsTo(failed: StepName | undefined, error: string | undefined): VerificationStep[] {
  const steps: VerificationStep[] = []
  for (const [step, detail] of Object.entries(PASSED)) {
    if (failed === step || failed === 'unknown') break
    steps.push({ step, success: true, detail })
  }
  if (failed) steps.push({ step: failed, success: false, error })
  return steps
}
