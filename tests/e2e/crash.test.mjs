// Sudden death and a full disk lose nothing and double nothing.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { DatabaseSync } from 'node:sqlite'
import { after, before, test } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import {
  backfilled,
  CLAIMS,
  commitEvent,
  eventually,
  foreignSigner,
  KEYS,
  link,
  listedSubjects,
  ownersBecome,
  putClaim,
  startProxy,
  startWorld,
  tid,
  verdictsBecome,
} from '../support/index.mjs'

let world, signer, args
before(async () => {
  world = await startWorld()
  signer = await foreignSigner(await world.account('signer'))
  await signer.publish()
  args = ['--trust', signer.did]
})
after(() => world.stop())

function assertSound(server) {
  const database = new DatabaseSync(join(server.dataDir, 'selfsame.db'))
  assert.equal(database.prepare('PRAGMA integrity_check').get().integrity_check, 'ok')
  database.close()
}

test('twenty kills in a burst of writes', async () => {
  const accounts = [await world.account('burst1'), await world.account('burst2'), await world.account('burst3')]
  const expected = new Set()
  let writing = true
  const writers = accounts.map(async (account, writer) => {
    for (let n = 0; writing && n < 900; n++) {
      const subject = `w${writer}-${n}`
      const { rkey } = await putClaim(signer, account, subject)
      if (n % 3 === 0) await account.remove(CLAIMS, rkey)
      else expected.add(subject)
    }
  })
  let server = await world.serve({ args, wait: 'healthz' })
  for (let kills = 0; kills < 20; kills++) {
    await sleep((kills * 37) % 300)
    assert.equal(await server.kill(), 137)
    server = await server.restart()
  }
  writing = false
  await Promise.all(writers)
  assert.ok(expected.size > 20)
  await eventually(async () => assert.deepEqual(await listedSubjects(server), [...expected].sort()))
  await server.kill()
  assertSound(server)
})

for (const reachesPds of [false, true]) {
  test(`a signer killed with its key stored, ${reachesPds ? 'published but not known to be' : 'and not published'}`, async (t) => {
    const [account, user] = [await world.account(`dying${reachesPds}`), await world.account(`user${reachesPds}`)]
    const stalled = Promise.withResolvers()
    const proxy = await startProxy(async (request, forward) => {
      if (!request.url.includes('putRecord')) return forward()
      if (reachesPds) await forward()
      stalled.resolve()
      return new Promise(() => {})
    })
    t.after(proxy.stop)
    let server = await world.serve({ signer: account, args: proxy.flags, wait: 'healthz' })
    await stalled.promise
    const gist = world.sites.gist({ owner: 'user', content: user.did })
    const headers = { authorization: `Bearer ${await user.serviceAuth(account.did)}` }
    const unanswered = assert.rejects(server.post('/api/attestations', { claimUri: gist }, { headers }))
    await eventually(() => assert.ok(world.sites.requests.some(({ url }) => url === world.sites.gistApi(gist))))
    await server.kill()
    await unanswered
    const keys = async () => (await world.run(['keys', 'list', '--json', '--data-dir', server.dataDir])).json.keys
    assert.partialDeepStrictEqual(await keys(), [{ state: 'stored', signed: 0 }])

    server = await server.restart({ args: [], wait: true })
    await link(world, server, user, gist)
    await verdictsBecome(server, user, ['verified'])
    assert.deepEqual([(await keys()).length, (await account.list(KEYS)).length], [1, 1])
    await server.kill()
  })
}

const onLinux = { skip: process.platform !== 'linux' && "only Linux can change a running process's limits" }
test('with no room to write it says so and keeps answering, then catches up', onLinux, async () => {
  const bridge = await world.startBridge()
  const server = await world.serve({ args, source: ['--jetstream', bridge.v1Url] })
  const inject = async (name) => {
    const did = `did:plc:${name}`
    bridge.inject(
      commitEvent(did, tid(), await signer.claim({ did, type: 'dns', subject: name, claimUri: `dns:${name}` })),
    )
    return { did }
  }
  const owners = (name, accounts) => ownersBecome(server, name, accounts, { type: 'dns', timeout: 60_000 })
  await backfilled(server)
  const first = await inject('first')
  await owners('first', [first])

  const limit = (bytes) => execFileSync('prlimit', [`--pid=${server.pid}`, `--fsize=${bytes}:unlimited`])
  limit(4096)
  const second = await inject('second')
  await eventually(() => assert.match(server.logs(), /disk is full.*free some space/))
  await owners('first', [first])
  await owners('second', [])
  limit('unlimited')
  await owners('second', [second])
  assert.equal(await server.stop(), 0)
  assertSound(server)
})
