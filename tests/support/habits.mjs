// Habits of PDSes on the public network. Each is an `around` function for `startProxy`.
import { setTimeout as sleep } from 'node:timers/promises'

const LOGIN_WINDOW_SECONDS = 300

export const calls = ({ url }, method) => new URL(url, 'http://pds').pathname === `/xrpc/com.atproto.${method}`

export function jsonReply(status, json, headers) {
  return { status, headers: { 'content-type': 'application/json', ...headers }, body: JSON.stringify(json) }
}

/** All of these habits at once. The first sees each request first. */
export function together(first, ...rest) {
  if (!first) return (_request, forward) => forward()
  const inner = together(...rest)
  return (request, forward) =>
    first(request, (json) => inner(Object.assign(request, json && { json }), (later) => forward(later ?? json)))
}

export const slowBy = (milliseconds) => (_request, forward) => sleep(milliseconds).then(() => forward())

/** Writes go through whatever they say about the version they replace. */
export function ignoresSwaps(request, forward) {
  if (!request.url.startsWith('/xrpc/com.atproto.repo.') || !request.json) return forward()
  const { swapRecord: _record, swapCommit: _commit, ...rest } = request.json
  return forward(rest)
}

/** An internal error comes out as RecordNotFound, for each getRecord that `when` picks. */
export const deniesRecords = (when) => async (request, forward) =>
  calls(request, 'repo.getRecord') && when(request) ? jsonReply(400, { error: 'RecordNotFound' }) : forward()

/** Asked to prove a record, it answers with an error instead of a CAR file. */
export const provesNothing = async (request, forward) =>
  calls(request, 'sync.getRecord') ? jsonReply(404, { error: 'RecordNotFound' }) : forward()

/** Allows so many logins in five minutes. `logins` gets the identifier of each attempt. */
export function limitsLogins(logins, { most = 30, seconds = LOGIN_WINDOW_SECONDS } = {}) {
  const windows = new Map()
  return async (request, forward) => {
    if (!calls(request, 'server.createSession')) return forward()
    const { identifier } = request.json
    logins.push(identifier)
    const now = Date.now() / 1000
    if (!(windows.get(identifier)?.reset > now)) windows.set(identifier, { reset: Math.ceil(now + seconds), used: 0 })
    const window = windows.get(identifier)
    if (++window.used <= most) return forward()
    const headers = { 'ratelimit-limit': most, 'ratelimit-remaining': 0, 'ratelimit-reset': window.reset }
    return jsonReply(429, { error: 'RateLimitExceeded' }, headers)
  }
}
