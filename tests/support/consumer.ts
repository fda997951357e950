// A strict program that uses every export of `@selfsame/claims`. It is only type-checked.
import {
  type Change,
  type ClaimIdentity,
  type ClaimVerificationResult,
  createClient,
  type ES256PublicJwk,
  getClaimsForDid,
  getClaimsForHandle,
  type KeyRecord,
  type Match,
  ReverseLookupError,
  type ReverseLookupMatch,
  type ReverseLookupOptions,
  type ReverseLookupResult,
  type ReverseLookupType,
  resolveTrustedSignerDids,
  reverseLookup,
  SelfsameError,
  type Session,
  type SignedClaimData,
  type Verdict,
  type VerificationFailureKind,
  type VerificationResult,
  type VerificationStep,
  type VerifyOptions,
  verifyClaim,
} from '@selfsame/claims'
import { type ClaimRecord, type ClaimSignature, getPrimarySig } from '@selfsame/claims/types'

export async function asForKeytrace(claim: ClaimRecord, key: KeyRecord, type: ReverseLookupType): Promise<unknown[]> {
  const options: VerifyOptions = { fetch, timeout: 1, plcDirectoryUrl: '', publicApiUrl: '', trustedSigners: [] }
  const results: VerificationResult[] = [await getClaimsForHandle('a', options), await getClaimsForDid('a')]
  const trustedDids: Set<string> = await resolveTrustedSignerDids(undefined, options)
  const one: ClaimVerificationResult = await verifyClaim({ did: '', uri: '', rkey: '', claim }, { trustedDids })
  const steps: VerificationStep[] = one.steps
  const identity: ClaimIdentity = one.identity
  const kind: VerificationFailureKind | undefined = one.failureKind
  const sig: ClaimSignature | undefined = getPrimarySig(claim)
  const jwk: ES256PublicJwk = JSON.parse(key.publicJwk)
  const signed: SignedClaimData = { did: '' }
  const service: ReverseLookupOptions = { ...options, serviceUrl: '' }
  const found: ReverseLookupResult = await reverseLookup(type, 'a', service)
  const matches: ReverseLookupMatch[] = found.matches
  const status: number = new ReverseLookupError('UnknownType', 'message', 400).status
  return [results, steps, identity, kind, sig, jwk, signed, matches, status]
}

export async function withWhatIsNew(one: ClaimVerificationResult, session: Session): Promise<unknown[]> {
  const verdict: Verdict = one.verdict
  const client = createClient({ serviceUrl: '' })
  const matches: Match[] = (await client.lookup({ type: 'github', accountId: '7' })).matches
  for (const result of await client.lookupMany([{ q: '' }])) if ('matches' in result) matches.push(...result.matches)
  for (const result of await client.accounts([''])) matches.push(...result.matches)
  const changes: Change[] = (await client.changes({ wait: 1 })).changes
  for await (const page of client.follow()) changes.push(...page.changes)
  const claims: string[] = changes.map((change) => (change.op === 'put' ? change.match.claim : change.claim))
  const { record } = await client.link(session, { claimUri: '', expiring: 'ask' })
  // @ts-expect-error An id means nothing without its type.
  await client.lookup({ accountId: '7' })
  return [verdict, claims, record.identity.subject, new SelfsameError('', '').code]
}
