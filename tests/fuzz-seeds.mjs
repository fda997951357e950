// Writes real frames, CAR files and signatures into the folder given, for the fuzzers to start from.
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { WebSocket } from 'ws'
import { CLAIMS, eventually, foreignSigner, putClaim, startWorld } from './support/index.mjs'

let count = 0
function save(target, bytes) {
  mkdirSync(join(process.argv[2], target), { recursive: true })
  writeFileSync(join(process.argv[2], target, `seed-${count++}`), bytes)
}

const world = await startWorld()
const alice = await world.account('alice')
const signer = await foreignSigner(alice)
for (const rkey of ['a', 'b', 'c', 'd']) {
  const { record } = await putClaim(signer, alice, 'alice', { rkey })
  const params = { did: alice.did, collection: CLAIMS, rkey: 'a' }
  save('car', await alice.xrpc('com.atproto.sync.getRecord', { params }))
  save('jws', record.sigs[0].attestation)
  const text = JSON.stringify([alice.did, record, signer.keyRecord])
  save('jws', text.replaceAll(`at://${alice.did}`, 'at://did:plc:hcwfdlmprcc335oixyfsw7u3'))
}
await alice.remove(CLAIMS, 'a')
await alice.deactivate()
await world.bridge.caughtUp()
for (const url of [
  `${world.firehoseUrl}?cursor=0`,
  `${world.bridge.v1Url}?cursor=0`,
  `${world.bridge.v2Url}?cursor=1`,
]) {
  let last = ''
  const socket = new WebSocket(url).on('message', (bytes) => {
    save('frame', bytes)
    last = String(bytes)
  })
  await eventually(() => last.match(/deactivated/).length)
  socket.close()
}
await world.stop()
