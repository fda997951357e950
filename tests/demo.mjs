// Selfsame on a network of its own, with a few linked accounts. Run it through tests/demo.
import { writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { BINARY } from './support/binary.mjs'
import { link, ownersBecome, proofFor } from './support/claims.mjs'
import { setPersona } from './support/persona.mjs'
import { startProofDesk } from './support/proof-desk.mjs'
import { tempDir } from './support/temp-dir.mjs'
import { startWorld } from './support/world.mjs'

console.log('Starting a PDS, a PLC directory, a Jetstream and stand-ins for outside sites...')
const world = await startWorld()
const [signer, alice, bob, you] = await Promise.all(['signer', 'alice', 'bob', 'newcomer'].map(world.account))
const [server, desk] = [await world.serve({ signer }), await startProofDesk(world)]

const gist = (owner, account) => world.sites.gist({ owner, content: proofFor(account) })
world.dns.txt('_keytrace.alice.example', `keytrace-verification=${alice.did}`)
world.sites.set('https://lichess.org/api/user/alice', {
  json: { id: 'alice', username: 'alice', profile: { bio: proofFor(alice) } },
})
world.sites.set('https://hacker-news.firebaseio.com/v0/user/bob.json', { json: { id: 'bob', about: proofFor(bob) } })
await alice.put('dev.keytrace.profile', 'self', { displayName: 'Alice', bio: 'A sample account, made by the demo.' })
await setPersona(alice, { displayName: 'Alice' })
for (const [account, address] of [
  [alice, 'https://lichess.org/@/alice'],
  [alice, 'dns:alice.example'],
  [alice, gist('alice', alice)],
  [bob, 'https://news.ycombinator.com/user?id=bob'],
  [bob, gist('bob', bob)],
]) {
  await link(world, server, account, address)
}
await ownersBecome(server, 'bob', [bob])

const settings = join(tempDir(), 'demo.sh')
const variables = {
  PLC_URL: world.plcUrl,
  DNS_SERVER: world.dns.address,
  ALLOW_LOOPBACK: 1,
  CONNECT_TO: `*=${world.sites.url}`,
  TRUST: signer.did,
  SERVER: server.url,
  APP_PASSWORD: you.appPassword,
}
const lines = Object.entries(variables).map(([name, value]) => `export SELFSAME_${name}='${value}'\n`)
writeFileSync(settings, `export PATH='${dirname(BINARY)}':"$PATH"\n${lines.join('')}`)

console.log(`
Selfsame is running, and nothing leaves this machine.

In a browser
  The site       ${server.url}
  A profile      ${server.url}/@alice.test
  A search       ${server.url}/search?q=alice
  Sign in as     ${you.handle}
  Password       ${you.password}
  Post a proof   ${desk.url}

In another terminal
  $ . ${settings}
  $ selfsame lookup github alice
  $ selfsame lookup alice
  $ echo 'github alice, hn bob, x:carol' | selfsame lookup --file -
  $ selfsame verify alice.test
  $ curl -s '${server.url}/xrpc/dev.keytrace.reverseLookup?type=github&subject=alice'
  $ gist=$(curl -s ${desk.url} -d name=newcomer --data-urlencode "proof=${proofFor(you)}")
  $ selfsame link "$gist" --as ${you.handle}

Press Ctrl-C to stop. Nothing is kept.`)
