import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { BINARY } from './binary.mjs'

export const vectors = JSON.parse(readFileSync(new URL('../../vectors/claims.json', import.meta.url), 'utf8'))

const JUDGE = process.env.SELFSAME_JUDGE ?? join(dirname(BINARY), 'examples/judge')
export const PDS = 'https://pds.example'

/** The fields of a result that every port must agree on. */
export function outcomeOf({ verdict, signer, verifiedAt, failureKind }) {
  return Object.fromEntries(Object.entries({ verdict, signer, verifiedAt, failureKind }).filter(([, value]) => value))
}

/** What `Claim::judge` makes of each case. */
export function judgeInRust(cases) {
  const input = JSON.stringify({ trust: vectors.trust, cases })
  const lines = execFileSync(JUDGE, { input, encoding: 'utf8', maxBuffer: 1 << 28, stdio: 'pipe' })
  return lines.trim().split('\n').map(JSON.parse)
}

/** What the package makes of a case, which it has to fetch the keys of. */
export function judgeInJs(claims, { trust = [vectors.trust], records }, options) {
  const [{ uri, value }] = records
  const [, , did, , rkey] = uri.split('/')
  const given = { trustedSigners: trust, fetch: serveRecords(records), ...options }
  return claims.verifyClaim({ did, uri, rkey, claim: value }, given)
}

/** A `fetch` that opens no socket. Every DID has its repo at `pds`, and each request is noted in `asked`. */
export function serveRecords(records, { pds = PDS, asked = [] } = {}) {
  return async (address) => {
    const { host, pathname, searchParams } = new URL(address)
    asked.push(address)
    const did = pathname === '/.well-known/did.json' ? `did:web:${host}` : pathname.slice(1)
    if (did.startsWith('did:')) {
      const service = [{ id: '#atproto_pds', type: 'AtprotoPersonalDataServer', serviceEndpoint: pds }]
      return Response.json({ id: did, service })
    }
    const within = `at://${searchParams.get('repo')}/${searchParams.get('collection')}/`
    if (pathname.endsWith('.listRecords')) {
      return Response.json({ records: records.filter(({ uri }) => uri.startsWith(within)) })
    }
    const record = records.findLast(({ uri }) => uri === within + searchParams.get('rkey'))
    return record ? Response.json(record) : Response.json({ error: 'RecordNotFound' }, { status: 400 })
  }
}
