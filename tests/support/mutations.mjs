// Seeded claims in the form of the vectors, with faults of every kind. Many are signed after they are spoilt, so that
// they get past the signature check. The seed settles all but the keys, and so the bytes of the signatures.
import { createHash, generateKeyPairSync, sign } from 'node:crypto'

const OWNER = 'did:plc:owner'
const [FIRST, SECOND, STRANGER] = ['did:plc:first', 'did:plc:second', 'did:plc:stranger']
const HEADER = '{"alg":"ES256","typ":"JWT"}'
const RESERVED = '$serde_json::private::Key'
const nested = (depth) => (depth === 0 ? 0 : [nested(depth - 1)])

const USUAL_TIMES = ['2026-06-01T12:00:00.000Z', '2026-06-01T13:00:00.000Z', '2026-06-01T15:00:00+02:00']
const ODD_TIMES = `2026-05-31T23:55:00Z 2026-05-31T23:54:59.999999999Z 2026-06-02T00:04:59.999Z
  2026-06-02T00:04:59.999000001Z 2026-06-02T00:04:59.9990000001Z 2026-06-01T12:00:00.000000001Z 2026-06-01T12:00:60Z
  2026-06-01T23:59:60.5Z 2026-05-31T23:54:60Z 2026-06-01T12:00:61Z 2026-06-01T24:00:00Z 2026-05-32T12:00:00Z
  2026-02-30T00:00:00Z 2024-02-29T00:00:00Z 2026-06-01T12:00:00z 2026-06-01t12:00:00Z 2026-06-01T12:00:00
  2026-06-01T12:00Z 2026-06-01T12:00:00.Z 2026-06-01T12:00:00,5Z 2026-06-01T12:00:00-00:00 2026-06-01T12:00:00+00:00
  2026-06-02T11:00:00+23:59 2026-06-02T12:00:00+24:00 2026-06-01T12:00:00+01:60 2026-06-01T12:00:00+0100
  2026-06-01T12:00:00\u221201:00 0000-01-01T00:00:00Z 0000-01-01T00:00:00+01:00 1969-12-31T23:59:59.9995Z
  9999-12-31T23:59:59-05:00 +02026-06-01T12:00:00Z 2026-06-01 2026-06-01T12:00:00.${'1'.repeat(43)}Z
  2026-06-01T12:00:00.${'1'.repeat(44)}Z`
  .split(/\s+/)
  .concat('2026-06-01 12:00:00Z', '2026-06-01T12:00:00Z\n', '')
const ODD_VALUES = [
  ...[null, true, false, 0, -1, 1.5, [], {}, [null], [{}], nested(124), nested(125), nested(126), nested(127)],
  ...['', ' ', 'status', 'failed', 'retracted', 'verified', 'GitHub', 'dns', '\ud800', '\u{1f600}', '\0', RESERVED],
  ...[{ [RESERVED]: '7' }, { '\udc00': 1 }, 'dev.keytrace.claim', USUAL_TIMES[0]],
]
const ODD_HEADERS = [
  ...['{"alg":"ES256"}', '{"alg":"none"}', '{"alg":"es256"}', '{"alg":["ES256"]}', '["ES256",null]', '"ES256"', ''],
  ...[
    'crit":null',
    'crit":[]',
    'crit":false',
    'alg":"none"',
    'a":1e999',
    'a":1e9',
    'a":"\\ud800"',
    `${RESERVED}":"7"`,
  ].map((member) => `{"alg":"ES256","${member}}`),
  ...['{"alg":"none","alg":"ES256"}', ' {\n"\\u0061lg" : "ES256"}\t', `\ufeff${HEADER}`, `${HEADER}x`],
  Buffer.from('{"alg":"ES256","a":"\xff"}', 'latin1'),
]
const PAYLOAD_EDITS = [
  ...[
    '"did":1',
    '"did":"x"',
    '"did":"\\ud800"',
    '"did":{}',
    '"did":[]',
    '"did":null',
    '"__proto__":"x"',
    `"${RESERVED}":"7"`,
  ].map((member) => (json) => `{${member},${json.slice(1)}`),
  (json) => `${json.slice(0, -1)},"did":"x"}`,
  (json) => JSON.stringify(JSON.parse(json), null, 1),
  (json) => json.replace('"did"', '"\\u0064id"'),
  (json) => `\ufeff${json}`,
  (json) => `[${json}]`,
  (json) => Buffer.from(json.replace('{', '{"a":"\xc0\x80",'), 'latin1'),
  () => '{}',
]
const TEXT_EDITS = [
  ...['=', '==', '.', '\n', ' ', '/', 'A', '/x', '\u00e9'].map((end) => (text) => text + end),
  (text) => text.slice(0, -1),
  (text) => text.slice(0, -1) + String.fromCharCode(text.charCodeAt(text.length - 1) + 1),
  (text) => text.replaceAll('-', '+').replaceAll('_', '/'),
  (text) => text.replace('.', '..'),
  (text) => text.replace('serverPublicKey', 'key'),
  (text) => text.replace(/[^/]*$/, '..'),
  (text) => text.toUpperCase(),
]
const EXTRA_FIELDS = ['$type', 'sig', 'sigs', 'status', 'retractedAt', 'account', 'kid', 'selfsameRevoked', 'other']

const base64 = (bytes) => Buffer.from(bytes).toString('base64url')
export const revocationId = (payload) => base64(createHash('sha256').update(payload).digest().subarray(0, 16))

export function makeKey(signer, rkey) {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'prime256v1' })
  const jwk = publicKey.export({ format: 'jwk' })
  return {
    uri: `at://${signer}/dev.keytrace.serverPublicKey/${rkey}`,
    jwk,
    record: (more) => ({
      publicJwk: JSON.stringify(jwk),
      validFrom: '2026-06-01T00:00:00.000Z',
      validUntil: '2026-06-01T23:59:59.999Z',
      ...more,
    }),
    jws(payload, header = HEADER) {
      const signed = `${base64(header)}.${base64(payload)}`
      return `${signed}.${base64(sign('sha256', Buffer.from(signed), { key: privateKey, dsaEncoding: 'ieee-p1363' }))}`
    },
  }
}

export function mutatedCases(seed, count) {
  const keys = [makeKey(FIRST, 'a'), makeKey(FIRST, 'b'), makeKey(SECOND, 'a'), makeKey(STRANGER, 'a')]
  return Array.from({ length: count }, (_, n) => mutatedCase(`${seed}/${n}`, keys))
}

function dice(seed) {
  let throws = 0
  const below = (limit) => createHash('sha256').update(`${seed} ${throws++}`).digest().readUInt32BE() % limit
  return { below, pick: (list) => list[below(list.length)], chance: (percent) => below(100) < percent }
}

function mutatedCase(name, keys) {
  const luck = dice(name)
  const { below, pick, chance } = luck
  const identity = {
    subject: pick(['alice', 'é"\t\u2028\u{1f600}']),
    ...(chance(10) && { account: pick(['bob', '']) }),
  }
  const claim = { $type: 'dev.keytrace.claim', type: 'github', claimUri: 'https://a.example/1', identity }
  const signed = Array.from({ length: 1 + below(4) }, (_, n) =>
    signature(luck, claim, pick([keys[0], keys[0], keys[2], ...keys]), n > 0 && chance(60)),
  )
  const sigs = signed.map(({ sig }) => sig)
  if (chance(30)) sigs.reverse()
  if (chance(2)) sigs.push(...Array(16 + below(2) - sigs.length).fill(7))
  const value = { ...claim, createdAt: USUAL_TIMES[0], ...(chance(5) ? { sig: sigs[0] } : { sigs }) }
  while (chance(30)) spoil(luck, value)
  if (chance(1)) padTo(value, 65_536 + below(2))

  const payloads = signed.map(({ payload }) => payload)
  const keyRecords = keys.filter(() => chance(90)).map((key) => keyRecord(luck, key, payloads))
  const trust = [
    pick([FIRST, FIRST, FIRST, FIRST, FIRST, FIRST, `${FIRST}=dns`, `${FIRST}=dns, GitHub`]),
    ...(chance(80) ? [SECOND] : []),
  ]
  return { name, trust, records: [{ uri: `at://${OWNER}/dev.keytrace.claim/1`, value }, ...keyRecords] }
}

function signature(luck, { type, claimUri, identity }, key, isStatus) {
  const { pick, chance } = luck
  const signedAt = pick(chance(12) ? ODD_TIMES : USUAL_TIMES)
  const account = identity.account === undefined ? {} : { 'identity.account': identity.account }
  const current = { claimUri, type, 'identity.subject': identity.subject, ...account }
  const attestations = [
    current,
    current,
    { ...current, createdAt: signedAt },
    { subject: identity.subject, type, verifiedAt: signedAt },
  ]
  const status = {
    claimUri,
    status: pick(['verified', 'verified', 'verified', 'failed', 'retracted', '']),
    [pick(['lastVerifiedAt', 'failedAt', 'retractedAt'])]: signedAt,
    ...(chance(10) && { [pick(['lastVerifiedAt', 'failedAt', 'retractedAt'])]: pick(USUAL_TIMES) }),
  }
  const fields = { did: OWNER, ...(isStatus ? status : pick(attestations)) }
  if (chance(6)) spoil(luck, fields)
  const payload = chance(6) ? pick(PAYLOAD_EDITS)(JSON.stringify(fields)) : JSON.stringify(fields)
  const attestation = key.jws(payload, chance(6) ? pick(ODD_HEADERS) : HEADER)
  const retraction = chance(5) && { retractedAt: signedAt }
  return {
    payload,
    sig: { kid: isStatus ? 'status' : 'attest:github', src: key.uri, signedAt, attestation, ...retraction },
  }
}

function keyRecord(luck, key, payloads) {
  const { pick, chance } = luck
  const value = key.record({ selfsameRevoked: payloads.filter(() => chance(12)).map(revocationId) })
  if (chance(6)) value[pick(['validFrom', 'validUntil'])] = pick(ODD_TIMES)
  if (chance(10)) Object.assign(value, { validFrom: '0000-01-01T00:00:00Z', validUntil: '9999-12-31T23:59:59-23:00' })
  if (chance(6)) {
    const jwk = { ...key.jwk, ...(chance(20) && { y: key.jwk.x }) }
    if (chance(70)) spoil(luck, jwk)
    value.publicJwk = JSON.stringify(jwk).padEnd(pick([0, 0, 512, 513]))
  }
  if (chance(3)) spoil(luck, value)
  return { uri: key.uri, value }
}

/** Deletes, edits, replaces or adds one value, anywhere in `root`. */
function spoil({ pick, below }, root) {
  const holders = (value, depth) =>
    value && typeof value === 'object' && depth < 3
      ? [value, ...Object.values(value).flatMap((inner) => holders(inner, depth + 1))]
      : []
  const holder = pick(holders(root, 0))
  const kind = below(4)
  const isAdded = kind === 0 && !Array.isArray(holder)
  const name = pick(isAdded ? EXTRA_FIELDS : Object.keys(holder)) ?? 0
  if (kind === 1 && !Array.isArray(holder)) delete holder[name]
  else if (kind === 2 && typeof holder[name] === 'string') holder[name] = pick(TEXT_EDITS)(holder[name])
  else holder[name] = structuredClone(pick(ODD_VALUES))
}

function padTo(value, bytes) {
  value.padding = 'é\n'
  value.padding += 'x'.repeat(bytes - Buffer.byteLength(JSON.stringify(value)))
}
