// Records, results and options. Each has all the fields that `@keytrace/claims` gives it.

/** The account that a claim is about. Only `subject` and `account` are signed: never show the rest as verified. */
export interface ClaimIdentity {
  subject: string
  /** The member who acted for `subject`, where that is an organisation. */
  account?: string
  avatarUrl?: string
  profileUrl?: string
  displayName?: string
}

export interface ClaimSignature {
  /** `status`, or anything else for an attestation. */
  kid: string
  /** The at-uri of the signer's key record. */
  src: string
  signedAt: string
  /** A compact JWS. */
  attestation: string
  signedFields?: string[]
  retractedAt?: string
}

/** A claim as its owner stored it. They can write anything there, so check a field's type before you use it. */
export interface ClaimRecord {
  $type: 'dev.keytrace.claim'
  type: string
  claimUri: string
  identity: ClaimIdentity
  /** @deprecated Only the oldest records have it, in place of `sigs`. */
  sig?: ClaimSignature
  sigs?: ClaimSignature[]
  comment?: string
  createdAt: string
  prerelease?: boolean
  nonce?: string
  status?: string
  lastVerifiedAt?: string
  failedAt?: string
  retractedAt?: string
}

export interface KeyRecord {
  $type: 'dev.keytrace.key' | 'dev.keytrace.serverPublicKey'
  /** An {@link ES256PublicJwk}, as JSON text. */
  publicJwk: string
  validFrom: string
  validUntil: string
  /** The ids of the attestations that its signer has withdrawn. */
  selfsameRevoked?: string[]
}

export interface ES256PublicJwk {
  kty: 'EC'
  crv: 'P-256'
  x: string
  y: string
}

export type SignedClaimData = Record<string, string>

/** Only `verified` names an owner. `unknown` means that we could not tell, and is no mark against the claim. */
export type Verdict = 'verified' | 'failed' | 'retracted' | 'revoked' | 'invalid' | 'untrusted' | 'unknown'

/** After a `transient` failure, ask again. An earlier verdict on the same record may stand for a short while. */
export type VerificationFailureKind = 'terminal' | 'transient'

export interface VerificationStep {
  step: string
  success: boolean
  detail?: string
  error?: string
}

export interface ClaimVerificationResult {
  uri: string
  rkey: string
  type: string
  claimUri: string
  verified: boolean
  verdict: Verdict
  /** The DID of the signer whose attestation decided it, if one holds. */
  signer?: string
  /** When a trusted signer last saw the proof. Present only if it is verified. */
  verifiedAt?: string
  steps: VerificationStep[]
  error?: string
  failureKind?: VerificationFailureKind
  identity: ClaimIdentity
  claim: ClaimRecord
}

export interface VerificationResult {
  did: string
  /** Present if you asked by handle. The handle and the DID name each other. */
  handle?: string
  claims: ClaimVerificationResult[]
  /** `failed` counts all that are not verified. */
  summary: { total: number; verified: number; failed: number }
}

/** What a signature check is given. The key comes in two forms, so use the one that your library takes. */
export interface SignatureCheck {
  jwk: ES256PublicJwk
  /** The uncompressed point, of 65 bytes. */
  publicKey: Uint8Array
  /** Not yet hashed. */
  message: Uint8Array
  /** R and S, of 32 bytes each. A high S is valid. */
  signature: Uint8Array
}

export interface VerifyOptions {
  fetch?: typeof fetch
  /** Milliseconds for each request, with its body. The default is 10,000. */
  timeout?: number
  /** The default is `https://plc.directory`. */
  plcDirectoryUrl?: string
  /** Where handles are resolved. The default is `https://public.api.bsky.app`. */
  publicApiUrl?: string
  /** Each is a DID or a handle, and may end in `=type,type` to trust it for only those. The default is keytrace.dev. */
  trustedSigners?: string[]
  /** Lets DID documents lead to private addresses and plain http. The default is true only in a browser. */
  allowPrivateAddresses?: boolean
  /** For how many milliseconds a signer's keys are kept between calls: 10,000 by default, and at most 600,000. */
  cacheTime?: number
  /** Checks an ECDSA signature with P-256 and SHA-256, in place of WebCrypto. */
  verify?: (check: SignatureCheck) => boolean | Promise<boolean>
  /** Hashes, in place of WebCrypto. It is needed for a key under which anything has been revoked. */
  sha256?: (bytes: Uint8Array) => Uint8Array | ArrayBuffer | Promise<Uint8Array | ArrayBuffer>
}

export interface VerifyClaimInput {
  /** The account whose repo holds the record. */
  did: string
  uri: string
  rkey: string
  claim: ClaimRecord
}

export interface VerifyClaimOptions extends VerifyOptions {
  /** From `resolveTrustedSignerDids`. It takes the place of `trustedSigners`. */
  trustedDids?: Set<string>
}

/** A service, such as `github`. `/api/services` lists those that a server knows. */
export type ReverseLookupType = 'github' | 'dns' | 'activitypub' | 'bsky' | 'npm' | 'twitter' | 'pgp' | (string & {})

export interface ReverseLookupMatch {
  did: string
  /** The claim's at-uri. */
  claim: string
  verifiedAt: string
  /** Present if the server's last attempt to judge the claim was inconclusive. */
  recheckSuggested?: boolean
}

export interface ReverseLookupResult {
  total: number
  matches: ReverseLookupMatch[]
}

export interface ReverseLookupOptions extends VerifyOptions {
  /** A Selfsame or Keytrace server. The default is `https://keytrace.dev`. */
  serviceUrl?: string
}

/** The signature that Keytrace's readers judge. Our verdict weighs them all, so `signer` may name another. */
export function getPrimarySig({
  sigs,
  sig,
}: {
  sigs?: ClaimSignature[]
  sig?: ClaimSignature
}): ClaimSignature | undefined {
  const all = Array.isArray(sigs) ? sigs : []
  const attestations = all.filter((one) => typeof one?.kid === 'string' && one.kid.startsWith('attest:'))
  return attestations[0] ?? all[0] ?? sig
}
