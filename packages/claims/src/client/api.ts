// What a Selfsame server takes and gives.

import type { ClaimRecord, ReverseLookupMatch, ReverseLookupType, VerifyOptions } from '../types.js'

export interface ClientOptions extends Pick<VerifyOptions, 'fetch' | 'timeout'> {
  /** The server, such as `https://id.example.com`. */
  serviceUrl: string
}

export type ProofState = 'confirmed' | 'missing' | 'unchecked'

/** One verified claim of an active account. */
export interface Match extends ReverseLookupMatch {
  /** Null if the account has none that checks out, or it could not be resolved in time. */
  handle: string | null
  type: string
  subject: string
  /** The account's stable id on its service. It is what this server's own check found, and is not signed. */
  accountId?: string
  /** Built from the type and the subject, so it is safe to link to. */
  profileUrl?: string
  signer: string
  /** What the server's own last check found, and when. */
  proof: ProofState
  proofCheckedAt?: string
}

export type LookupQuery = (
  | { type: ReverseLookupType; subject: string }
  | { type: ReverseLookupType; accountId: string }
  | {
      /** `github:alice`, `@alice@host`, a domain or a profile URL. A bare name is sought on every service. */
      q: string
    }
) & { proof?: ProofState; limit?: number; cursor?: string }

export interface Matches {
  total: number
  matches: Match[]
  /** Present if only a name was asked for. The matches are then of different accounts, and maybe different people. */
  sameName?: true
  /** Present if there is another page. */
  cursor?: string
}

/** Stands in a batch for a query that could not be read. */
export interface Refusal {
  error: string
  message: string
}

export interface AccountMatches extends Partial<Refusal> {
  did: string
  matches: Match[]
  /** Present if it has more than its share of the reply. Ask for 50 DIDs or fewer to get them all. */
  truncated?: boolean
}

export type Change = { op: 'put'; match: Match } | { op: 'remove'; claim: string }

export interface Changes {
  /** To be applied in order. It is empty only if you have had everything. */
  changes: Change[]
  cursor: string
}

export interface ChangesOptions {
  /** From the last page. With none, the feed starts with everything that is listed. */
  cursor?: string | null
  /** How many seconds to wait for news, up to 50. */
  wait?: number
  limit?: number
  signal?: AbortSignal
}

export interface FollowOptions extends Omit<ChangesOptions, 'wait'> {
  /** Hears of each failure that will be tried again. */
  onError?: (error: Error) => void
}

export interface FollowedChanges extends Changes {
  /** Whether the feed starts afresh with this page. Empty your copy before you apply it. */
  reset: boolean
}

/** A user's login. The OAuth and password sessions of the `@atproto` packages have this shape. */
export interface Session {
  did: string | undefined
  /** Sends a request, with the user's credentials, to a path on their PDS. */
  fetchHandler(path: string, init?: RequestInit): Promise<Response>
}

export interface Proof {
  /** Its address, as the user pasted it. */
  claimUri: string
  /** The service, if the address leaves it open. */
  type?: ReverseLookupType
  /** With `ask`, a proof that will expire is refused as `ProofExpires`, so that you can tell the user first. */
  expiring?: 'sign' | 'ask'
}

export interface Linked {
  uri: string
  cid: string
  record: ClaimRecord
}

export interface SignerInfo {
  did: string
  audience: string
  /** The OAuth scope that linking needs. */
  scope: string
}

/** Each method throws a `SelfsameError` if the server refuses or cannot be reached. */
export interface Client {
  /** Who owns this account? */
  lookup(query: LookupQuery): Promise<Matches>
  /** The same for any number, in order. */
  lookupMany(queries: LookupQuery[]): Promise<(Matches | Refusal)[]>
  /** What does each of these people own? It takes any number, and answers in order. */
  accounts(dids: string[]): Promise<AccountMatches[]>
  /** One page of the feed. The code `CursorExpired` means that you have to start again. */
  changes(options?: ChangesOptions): Promise<Changes>
  /** Pages of the feed until `signal` is aborted. It waits out failures, and starts again when it has to. */
  follow(options?: FollowOptions): AsyncGenerator<FollowedChanges, void>
  /** The account that the server signs as. */
  signer(): Promise<SignerInfo>
  /** Has the server check a proof and sign it, and stores the claim in the user's repo as a new record. */
  link(session: Session, proof: Proof): Promise<Linked>
}
