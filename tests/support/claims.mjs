import assert from 'node:assert/strict'
import { eventually } from './eventually.mjs'
import { tid } from './tid.mjs'
import { allPages } from './xrpc.mjs'

export const CLAIMS = 'dev.keytrace.claim'
export const KEYS = 'dev.keytrace.serverPublicKey'

export const proofFor = ({ did }) => `I'm linking my atproto identity: ${did}`
export const rkeyOf = (uri) => uri.split('/').at(-1)

/** Runs a command that writes to `account`'s repo. */
export const runAs = (world, account, args) =>
  world.run([...args, '--as', account.handle], { env: { SELFSAME_APP_PASSWORD: account.appPassword } })

/** Links the proof at `address` through the command line, and returns what it printed. */
export async function link(world, server, account, address, ...args) {
  const { code, json, stdout, stderr } = await runAs(world, account, [
    'link',
    address,
    '--server',
    server.url,
    '--json',
    ...args,
  ])
  assert.equal(code, 0, stdout + stderr)
  return json
}

/** Puts a claim by another signer in `account`'s repo, and returns its record key and record. */
export async function putClaim(signer, account, subject, { type = 'github', rkey = tid(), ...rest } = {}) {
  const claimUri = rest.claimUri ?? `https://gist.github.com/${subject}/abc123`
  const record = await signer.claim({ did: account.did, type, subject, ...rest, claimUri })
  await account.put(CLAIMS, rkey, record)
  return { rkey, record }
}

export async function reverseLookup(server, type, subject) {
  const { status, json, text } = await server.get(
    `/xrpc/dev.keytrace.reverseLookup?${new URLSearchParams({ type, subject })}`,
  )
  assert.equal(status, 200, text)
  return json.matches
}

/** Waits until the exact lookup names just these accounts. */
export function ownersBecome(server, subject, accounts, { type = 'github', ...options } = {}) {
  const dids = (list) => list.map(({ did }) => did).sort()
  return eventually(
    async () => assert.deepEqual(dids(await reverseLookup(server, type, subject)), dids(accounts)),
    options,
  )
}

/** Waits until `/api/claims` gives these verdicts, newest first, and returns the claims. */
export function verdictsBecome(server, account, verdicts) {
  return eventually(async () => {
    const { claims } = (await server.get(`/api/claims/${account.did}`)).json
    assert.deepEqual(
      claims.map(({ verdict }) => verdict),
      verdicts,
    )
    return claims
  })
}

/** Waits until no repo or key is waiting to be read. */
export function backfilled(server) {
  return eventually(async () => {
    const { backfill, queues } = (await server.get('/readyz')).json
    assert.deepEqual([backfill.listing, backfill.queued, queues.keys.due], [false, 0, 0])
  })
}

/** A Jetstream event for a record that no PDS holds. */
export function commitEvent(did, rkey, record, { rev = tid(), collection = CLAIMS } = {}) {
  return { did, kind: 'commit', commit: { rev, operation: record ? 'create' : 'delete', collection, rkey, record } }
}

/** The subject of every claim that is listed, sorted. */
export async function listedSubjects(server) {
  const list = (cursor = '') => server.get(`/api/recent?limit=100&cursor=${cursor}`).then(({ json }) => json)
  return (await allPages('claims', list)).map(({ subject }) => subject).sort()
}

/** The value of one of the server's metrics, named without its prefix. One that was never set is 0. */
export async function metric(server, name) {
  const lines = (await server.get('/metrics')).text.split('\n')
  return Number(lines.find((line) => line.startsWith(`selfsame_${name} `))?.split(' ')[1] ?? 0)
}

/** The DID of each signature's signer, in order. */
export const signersOf = ({ sigs }) => sigs.map(({ src }) => src.split('/')[2])
