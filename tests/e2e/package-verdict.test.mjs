// The JavaScript package's verdicts, held against the vectors and against the Rust library's.
import assert from 'node:assert/strict'
import { createHash, createPublicKey, verify } from 'node:crypto'
import { before, test } from 'node:test'
import { mutatedCases } from '../support/mutations.mjs'
import { installPackage } from '../support/package.mjs'
import { judgeInJs, judgeInRust, outcomeOf, vectors } from '../support/vectors.mjs'

const SEED = process.env.SELFSAME_SEED ?? '1'
const COUNT = Number(process.env.SELFSAME_CLAIMS ?? 5000)
const STEPS = ['validate_claim', 'validate_signer', 'fetch_key', 'parse_key', 'reconstruct_data', 'verify_signature']

let claims
before(async () => {
  claims = (await installPackage()).claims
})

const vector = (name) => vectors.cases.find((one) => one.name === name)

async function passesTheVectors(options) {
  for (const one of vectors.cases) {
    const result = await judgeInJs(claims, one, options)
    assert.deepEqual(outcomeOf(result), one.expect, `${one.name}: ${result.error}`)
    assert.equal(result.verified, one.expect.verdict === 'verified')
  }
}

test('both libraries pass the vectors', async () => {
  await passesTheVectors()
  assert.deepEqual(
    judgeInRust(vectors.cases).map(outcomeOf),
    vectors.cases.map(({ expect }) => expect),
  )
})

test('they agree on mutated claims', async (t) => {
  const cases = mutatedCases(SEED, COUNT)
  const inRust = judgeInRust(cases)
  const counts = {}
  for (const [n, one] of cases.entries()) {
    const inJs = await judgeInJs(claims, one)
    const [ours, theirs] = [inJs, inRust[n]].map((result) => JSON.stringify(outcomeOf(result)))
    if (ours !== theirs) assert.fail(`${ours} ${inJs.error}\n${theirs} ${inRust[n].error}\n${JSON.stringify(one)}`)
    counts[inJs.verdict] = (counts[inJs.verdict] ?? 0) + 1
  }
  t.diagnostic(JSON.stringify(counts))
  assert.equal(Object.values(counts).filter((count) => count > COUNT / 100).length, 7)
})

test("steps and failures have Keytrace's names", async () => {
  const { steps, ...verified } = await judgeInJs(claims, vector('current format'))
  assert.deepEqual(
    steps.map(({ step, success }) => success && step),
    STEPS,
  )
  assert.ok(!('error' in verified) && !('failureKind' in verified))
  for (const [name, failed] of [
    ['no signatures', 'validate_claim'],
    ['identity missing', 'validate_claim'],
    ['untrusted signer', 'validate_signer'],
    ['key not at hand', 'fetch_key'],
    ['key is not a JWK', 'parse_key'],
    ['a signed field that the record lacks', 'reconstruct_data'],
    ['subject edited', 'verify_signature'],
    ['revoked by the signer', 'check_revocation'],
    ['failed', 'check_status'],
  ]) {
    const { steps, error } = await judgeInJs(claims, vector(name))
    assert.deepEqual(steps.at(-1), { step: failed, success: false, error }, name)
    assert.deepEqual(
      steps.slice(0, -1).map(({ step }) => step),
      STEPS.slice(0, STEPS.includes(failed) ? STEPS.indexOf(failed) : undefined),
    )
  }
})

test('anything at all gets a verdict', async () => {
  const circular = {}
  circular.self = circular
  const huge = { ...vector('current format').records[0].value, n: JSON.parse('1e999') }
  for (const claim of [undefined, null, 7, 'text', [], { identity: { subject: {} } }, circular, { n: 1n }, huge]) {
    const { verdict, identity, type } = await claims.verifyClaim({ did: 'did:plc:a', uri: '', rkey: '', claim })
    assert.deepEqual([verdict, typeof identity.subject, typeof type], ['invalid', 'string', 'string'])
  }
  const [status, attestation] = [{ kid: 'status' }, { kid: 'attest:github' }]
  assert.equal(claims.getPrimarySig({ sigs: [null, { kid: 7 }, status, attestation] }), attestation)
  assert.equal(claims.getPrimarySig({ sigs: [status], sig: attestation }), status)
  assert.equal(claims.getPrimarySig({ sig: status }), status)
})

test('without WebCrypto it takes the functions that it is given, and says which it lacks', async (t) => {
  const original = Object.getOwnPropertyDescriptor(globalThis, 'crypto')
  Object.defineProperty(globalThis, 'crypto', { value: undefined, configurable: true })
  t.after(() => Object.defineProperty(globalThis, 'crypto', original))
  const own = {
    verify({ jwk, message, signature }) {
      try {
        const key = createPublicKey({ key: jwk, format: 'jwk' })
        return verify('sha256', message, { key, dsaEncoding: 'ieee-p1363' }, signature)
      } catch {
        return false
      }
    },
    sha256: (bytes) => createHash('sha256').update(bytes).digest(),
  }
  await passesTheVectors(own)

  const revoked = vector('revoked by the signer')
  for (const [options, cure] of [
    [{}, /pass the options verify and sha256/],
    [{ verify: own.verify }, /pass the options verify and sha256/],
    [{ ...own, sha256: () => 'in hex' }, /32 bytes/],
  ]) {
    const { verdict, failureKind, steps, error } = await judgeInJs(claims, revoked, options)
    assert.deepEqual([verdict, failureKind, steps.at(-1).step], ['unknown', 'transient', 'unknown'])
    assert.match(error, cure)
  }
})
