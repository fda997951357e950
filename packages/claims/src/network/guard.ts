// The address guard. It sees only the URL, since `fetch` does not say where a name leads.

const PRIVATE_NAME = /^[^.]*$|\.(|localhost|local|localdomain|internal|lan|home\.arpa)$/
/** `URL` has already rewritten every other way of spelling an address. */
const IPV4 = /^[\d.]+$/
const PRIVATE_IPV4 = [
  /^(0|10|127|22[4-9]|2[3-5]\d)\./,
  /^(100\.(6[4-9]|[7-9]\d|1[01]\d|12[0-7])|169\.254|172\.(1[6-9]|2\d|3[01])|192\.168|198\.1[89])\./,
  /^(192\.0\.[02]|192\.88\.99|198\.51\.100|203\.0\.113)\./,
]
const GLOBAL_IPV6 = /^\[[23][\da-f]{3}:/
/** Teredo and other protocol assignments, documentation and 6to4. */
const SPECIAL_IPV6 = /^\[(2001:(1?[\da-f]{0,2}|db8)|2002|3fff:[\da-f]{0,3}):/

export function isPublic({ protocol, username, password, hostname }: URL): boolean {
  const host = hostname.replace(/\.$/, '')
  if (protocol !== 'https:' || username || password) return false
  if (host.startsWith('[')) return GLOBAL_IPV6.test(host) && !SPECIAL_IPV6.test(host)
  return IPV4.test(host) ? !PRIVATE_IPV4.some((range) => range.test(host)) : !PRIVATE_NAME.test(host)
}

/** A browser guards its user's network itself. A server that imitates one for rendering does not count. */
export function isBrowser(): boolean {
  const { process, location } = globalThis as { process?: { versions?: { node?: string } }; location?: unknown }
  return !process?.versions?.node && Boolean(location) && 'isSecureContext' in globalThis
}
