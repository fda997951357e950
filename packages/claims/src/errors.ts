/**
 * Why a call gave no answer. `code` is `InvalidRequest`, `NotFound` (there is no such account, or it is not active),
 * `Unreachable` (we could not tell), or the name that a server gave, such as `ProofMissing`.
 */
export class SelfsameError extends Error {
  override name = 'SelfsameError'
  /** In seconds, if the server asked for a wait. */
  declare retryAfter?: number
  /** The server's whole reply, if that was JSON. */
  declare body?: unknown

  constructor(
    readonly code: string,
    message: string,
    /** The HTTP status, or 0 if there was no reply. */
    readonly status: number = 0,
  ) {
    super(message)
  }
}

export class ReverseLookupError extends SelfsameError {
  override name = 'ReverseLookupError'
}

export function unreachable(why: string): SelfsameError {
  return new SelfsameError('Unreachable', why)
}

export function hasCode(error: unknown, code: string): boolean {
  return error instanceof SelfsameError && error.code === code
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}
