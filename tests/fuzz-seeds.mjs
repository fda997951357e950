// Writes real frames, CAR files, signatures, keys and pages into the folder given, for the fuzzers to start from.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { WebSocket } from 'ws'
import { CLAIMS, eventually, foreignSigner, pgpKey, proofFor, putClaim, sshKey, startWorld } from './support/index.mjs'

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

const cleanUps = []
for (const algorithm of ['ed25519', 'secp256k1', 'brainpoolP256r1']) {
  const key = pgpKey({ after: (cleanUp) => cleanUps.push(cleanUp) }, { algorithm })
  key.addSubkey()
  save(
    'key',
    Buffer.concat([key.gpg(['--clearsign'], Buffer.from('- \u00e0\r\n', 'latin1')), Buffer.from(key.export())]),
  )
  key.revoke()
  save('key', key.gpg(['--export']))
}
for (const cleanUp of cleanUps) cleanUp()
const ssh = sshKey()
for (const text of [readFileSync(ssh.file), ssh.keygen(['-e', '-f', ssh.file]), ssh.sign('hello')]) save('key', text)

const proof = proofFor({ did: 'did:plc:exampleownerexampleowner' })
for (const page of [
  `<title>Error</title><p class=a>${proof}<blockquote cite=b>c</blockquote><svg><g/></svg><a href=d>e f</a>`,
  `<?xml version="1.0"?><a b='/>'><!-- c --><b><![CDATA[${proof}]]></b><d/></a>`,
  `> a\nb\n\n[quote=c]d[/quote] [e f](g) RT @h {"text": "${proof}"}`,
  '{"did": "did:plc:exampleownerexampleowner"}',
])
  save('page', page)

for (const list of [
  'sep=;\nAccount address;Show boosts\r\n"a@b.example";true\n',
  'window.YTD.following.part0 = [{"following": {"accountId": "12"}}, {"follower": {"accountId": 7}}]',
  '# a\n1. @b, github c; https://x.com/i/user/7\td@e.example,withReplies=true',
])
  save('list', list)
