// Proofs of possession, published keys and statements, with files from the real gpg and ssh-keygen.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { after, before, describe, test } from 'node:test'
import {
  armored,
  eventually,
  foreignSigner,
  lexicons,
  link,
  ownersBecome,
  pgpKey,
  postedIn,
  proofFor,
  putClaim,
  rkeyOf,
  runAs,
  saved,
  sshKey,
  startWorld,
  tempDir,
} from '../support/index.mjs'

const [KEYS, STATEMENTS] = ['dev.keytrace.userPublicKey', 'dev.keytrace.statement']
const LONG_AGO = '20200101T000000'
let world, server, other, alice
before(async () => {
  world = await startWorld()
  alice = await world.account('alice')
  other = await foreignSigner(await world.account('stranger'))
  await other.publish()
  const args = ['--trust', other.did, '--recipes', withLargerAllowance()]
  server = await world.serve({ signer: await world.account('signer'), args })
})
after(() => world.stop())

/** These tests ask the key servers faster than the built-in allowance lets a visitor. */
function withLargerAllowance() {
  const folder = tempDir()
  const recipe = JSON.parse(readFileSync(new URL('../../recipes/pgp.json', import.meta.url), 'utf8'))
  writeFileSync(join(folder, 'pgp.json'), JSON.stringify({ ...recipe, checksPerHour: 36_000 }))
  return folder
}

const posted = (type, body) => postedIn(world, type, body)
const check = async (claimUri, { did } = alice) => (await server.post('/api/check', { claimUri, did })).json
const onVks = (key, body = key.export()) =>
  world.sites.set(`https://keys.openpgp.org/vks/v1/by-fingerprint/${key.fingerprint}`, { body })

async function proves(claimUri, key, account) {
  const report = await check(claimUri, account)
  assert.equal(report.identity?.subject, key.subject, report.hint)
}
async function fails(claimUri, words) {
  const { outcome, hint } = await check(claimUri)
  assert.equal(outcome, 'missing', hint)
  assert.match(hint, words)
}

describe('pgp', () => {
  test('CRLF and stray text around it change nothing', async (t) => {
    const key = pgpKey(t)
    await proves(
      posted('pgp', `# Me\n\`\`\`\n${key.proof(alice)}\`\`\`\nMy key:\n${key.export()}bye`.replaceAll('\n', '\r\n')),
      key,
    )
  })

  test('spaces added to the ends of lines change nothing', async (t) => {
    const key = pgpKey(t)
    await proves(posted('pgp', (key.proof(alice) + key.export()).replaceAll('\n', ' \t\n')), key)
  })

  test('only the signed part counts, and only for the key that signed it', async (t) => {
    const [key, victim] = [pgpKey(t), pgpKey(t)]
    const withKeys = (text) => posted('pgp', text + key.export() + victim.export())
    const form = `did: ${alice.did}\nfingerprint: ${victim.fingerprint}\n`
    await fails(withKeys(form), /nothing is clearsigned/)
    await fails(withKeys(form + victim.clearsign('hello') + form), /not there/)
    await fails(withKeys(victim.clearsign('hello', '--comment', proofFor(alice))), /not there/)
    await fails(
      withKeys(victim.clearsign('hello').replace('Hash:', `Comment: ${proofFor(alice)}\nHash:`)),
      /clearsigned|not there/,
    )
    await fails(withKeys(victim.clearsign(`Is ${alice.did} you?\n> ${proofFor(alice)}`)), /not in the form/)
    await fails(withKeys(victim.proof(other).replace(other.did, alice.did)), /does not match/)
    await fails(withKeys(key.proof(alice, victim.fingerprint)), /not the full fingerprint/)
    await fails(withKeys(key.proof(alice, key.fingerprint.slice(-16))), /not the full fingerprint/)
    onVks(victim, key.export())
    await fails(posted('pgp', victim.proof(alice)), /nowhere to be found/)
    await proves(withKeys(key.proof(alice, key.fingerprint.replace(/.{4}/g, '$& '))), key)
    const rsa = pgpKey(t, { algorithm: 'rsa2048' })
    await fails(posted('pgp', rsa.clearsign(proofFor(alice), '--digest-algo', 'SHA1') + rsa.export()), /broken hash/)
  })

  test('a signing subkey speaks for its own primary key, until it is revoked', async (t) => {
    const [key, thief] = [pgpKey(t, { usage: 'cert' }), pgpKey(t)]
    const bare = key.gpg(['--export'])
    key.addSubkey()
    const proof = key.clearsign(proofFor(alice))
    await proves(posted('pgp', proof + key.export()), key)

    const grafted = Buffer.concat([thief.gpg(['--export']), key.gpg(['--export']).subarray(bare.length)])
    await fails(posted('pgp', proof + armored(grafted)), /not bound/)
    key.edit('key 1', 'revkey', 'y', '0', '', 'y')
    await fails(posted('pgp', proof + key.export()), /subkey .* revoked/)
  })

  test('expiry and revocation count, even when an old copy of the key is beside the proof', async (t) => {
    const [expired, lapsedSubkey, revoked] = [
      pgpKey(t, { expires: '1y', at: LONG_AGO }),
      pgpKey(t, { usage: 'cert', at: LONG_AGO }),
      pgpKey(t),
    ]
    lapsedSubkey.addSubkey('1y')
    lapsedSubkey.at = expired.at = '20200201T000000'
    await fails(posted('pgp', lapsedSubkey.proof(alice) + lapsedSubkey.export()), /subkey .* expired/)
    const [stale, outdated] = [expired, revoked].map((key) => posted('pgp', key.proof(alice) + key.export()))
    await fails(stale, /expired on 2020-12-31/)
    world.sites.set(`https://keys.openpgp.org/vks/v1/by-fingerprint/${expired.fingerprint}`, { status: 500 })
    assert.equal((await check(stale)).outcome, 'unreachable')
    onVks(expired, '<h1>Back soon</h1>')
    assert.equal((await check(stale)).outcome, 'unreachable')
    expired.at = undefined
    expired.gpg(['--quick-set-expire', expired.fingerprint, 'never'])
    onVks(expired)
    await proves(stale, expired)
    revoked.revoke()
    onVks(revoked)
    await fails(outdated, /has been revoked/)
  })

  test('the key is found in the repo, by VKS, by HKP and by Web Key Directory', async (t) => {
    const account = await world.account('finder')
    const [inRepo, vks, hkp, wkd] = [1, 2, 3, 4].map(() => pgpKey(t, { address: 'Joe.Doe@wkd.example' }))
    assert.equal((await runAs(world, account, ['key', 'add', saved(inRepo.gpg(['--export']))])).code, 0)
    onVks(vks)
    world.sites.set(`https://keyserver.ubuntu.com/pks/lookup?op=get&options=mr&search=0x${hkp.fingerprint}`, {
      body: hkp.export(),
    })
    const [, hash] = String(wkd.gpg(['--with-wkd-hash', '--list-keys'])).match(/(\w{32})@/)
    world.sites.set(`https://wkd.example/.well-known/openpgpkey/hu/${hash}`, { body: wkd.gpg(['--export']) })
    for (const key of [inRepo, vks, hkp]) await proves(posted('pgp', key.proof(account)), key, account)
    await proves(posted('pgp', wkd.clearsign(proofFor(account), '--sender', 'Joe.Doe@wkd.example')), wkd, account)
  })

  test('a self-signed notation is a proof, until it is taken out', async (t) => {
    for (const notation of [
      `proof@ariadne.id=at://${alice.did}`,
      `proof@metacode.biz=https://bsky.app/profile/${alice.did}`,
    ]) {
      const key = pgpKey(t, { at: LONG_AGO })
      key.at = '20210101T000000'
      key.notate(notation)
      const old = key.export()
      onVks(key)
      await proves(`openpgp4fpr:${key.fingerprint}`, key)
      key.at = undefined
      key.edit('notation', 'none', 'y')
      onVks(key)
      await fails(posted('pgp', old), /notation/)
    }
    const [key, friend] = [pgpKey(t), pgpKey(t, { address: 'b@mail.example' })]
    friend.gpg(['--import'], key.export())
    friend.gpg(['--cert-notation', `proof@ariadne.id=${alice.did}`, '--quick-sign-key', key.fingerprint])
    await fails(posted('pgp', friend.gpg(['--armor', '--export', key.fingerprint])), /notation/)
  })

  test("another signer's claim is listed only once we confirm it, under any spelling", async (t) => {
    const [key, liar] = [pgpKey(t), await world.account('liar')]
    await putClaim(other, liar, key.subject, {
      type: 'pgp',
      claimUri: posted('pgp', `did: ${liar.did}\nfingerprint: ${key.fingerprint}`),
    })
    await putClaim(other, alice, key.subject, { type: 'pgp', claimUri: posted('pgp', key.proof(alice) + key.export()) })
    await ownersBecome(server, key.subject, [alice], { type: 'pgp' })
    for (const text of [
      `0x${key.fingerprint}`,
      key.fingerprint.replace(/.{4}/g, '$& '),
      `openpgp4fpr:${key.fingerprint}`,
    ]) {
      assert.deepEqual(
        (await world.run(['lookup', text, '--json', '--server', server.url])).json.matches.map(({ did }) => did),
        [alice.did],
      )
    }
    assert.match((await server.get('/@liar.test')).text, /Unconfirmed/)
  })
})

test('ssh: each kind of key proves itself, and only over its own DID', async () => {
  for (const type of ['ed25519', 'ecdsa', 'rsa']) {
    const [key, text] = [sshKey(type), `${proofFor(alice)}\n`]
    assert.equal(
      (await link(world, server, alice, posted('ssh', (text + key.sign(text)).replaceAll('\n', '\r\n')))).identity
        .subject,
      key.subject,
    )
    await eventually(async () =>
      assert.equal((await world.run(['lookup', key.subject, '--server', server.url])).code, 0),
    )
    await fails(posted('ssh', text + key.sign(`${proofFor(other)}\n`)), /not over/)
  }
})

test('keys are added, served and retracted, and a private key is refused', async (t) => {
  const [account, pgp, ssh] = [await world.account('keyed'), pgpKey(t), sshKey()]
  const key = (...args) => runAs(world, account, ['key', ...args, '--json'])
  for (const file of [
    ssh.privateFile,
    saved(pgp.gpg(['--armor', '--export-secret-keys'])),
    saved(pgp.gpg(['--export-secret-keys'])),
    saved(pgp.export() + readFileSync(ssh.privateFile)),
  ]) {
    const { code, stderr } = await key('add', file)
    assert.deepEqual([code, /WARNING.*PRIVATE/.test(stderr)], [2, true])
  }
  for (const file of [sshKey('rsa').file, saved('hello'), saved(pgpKey(t, { expires: '1y', at: LONG_AGO }).export())])
    assert.equal((await key('add', file)).code, 2)
  assert.deepEqual(await account.list(KEYS), [])

  await key('add', ssh.file, '--label', 'laptop')
  for (const text of [pgp.export(), Buffer.from(`\ufeff${pgp.export().replaceAll('\n', '\r\n')}`, 'utf16le')])
    await key('add', saved(text))
  for (const { value } of await account.list(KEYS)) lexicons().assertValidRecord(KEYS, value)
  assert.deepEqual(
    (await key('list')).json.keys.map(({ fingerprint, status }) => [fingerprint, status]),
    [
      [pgp.subject, 'current'],
      [ssh.subject, 'current'],
    ],
  )

  const sneaky = `command="rm -rf /" ${readFileSync(sshKey().file)}`
  await account.put(KEYS, 'sneaky', {
    keyType: 'ssh-ed25519',
    publicKeyArmored: sneaky,
    fingerprint: pgp.subject,
    createdAt: new Date().toISOString(),
  })
  const served = async (suffix) => (await server.get(`/@keyed.test.${suffix}`)).text
  assert.equal(await served('keys'), `${readFileSync(ssh.file, 'utf8').split(' ', 2).join(' ')}\n`)
  assert.match(execFileSync('ssh-keygen', ['-lf', saved(await served('keys'))], { encoding: 'utf8' }), /ED25519/)
  assert.ok(String(pgp.gpg(['--with-colons', '--show-keys'], await served('asc'))).includes(pgp.fingerprint))

  await key('retract', ssh.subject)
  pgp.revoke()
  await key('add', saved(pgp.export()))
  assert.deepEqual([await served('keys'), await served('asc')], ['', ''])
  assert.deepEqual(
    (await server.get('/api/keys/keyed.test')).json.keys.map(({ status }) => status),
    ['invalid', 'revoked', 'retracted'],
  )
})

test("a statement holds only under its author's own current key", async (t) => {
  const [account, copier, pgp, ssh] = [
    await world.account('speaker'),
    await world.account('copier'),
    pgpKey(t),
    sshKey('ecdsa'),
  ]
  const text = '- I have moved.  \nFind me here.\n'
  const publish = (...args) => runAs(world, account, ['statement', 'publish', ...args, '--json'])
  const verify = (target) => world.run(['statement', 'verify', target, '--json'])
  assert.equal((await publish(saved(pgp.clearsign(text)))).code, 1)
  for (const file of [saved(pgp.export()), ssh.file]) await runAs(world, account, ['key', 'add', file])
  assert.equal((await publish(saved('Other words'), '--sig', saved(ssh.sign(text)))).code, 1)
  assert.equal((await publish(saved(text))).code, 2)

  assert.equal(
    (await publish(saved(`\ufeffnote\n${pgp.clearsign(text)}`.replaceAll('\n', '\r\n')), '--subject', 'Moving')).code,
    0,
  )
  for (const signature of [
    pgp.gpg(['--armor', '--detach-sign'], text),
    pgp.gpg(['--detach-sign'], text),
    ssh.sign(text, 'file'),
  ]) {
    assert.equal((await publish(saved(text), '--sig', saved(signature))).code, 0)
  }
  const all = await verify('speaker.test')
  assert.deepEqual([all.code, all.json.statements.length], [0, 4])
  assert.deepEqual(all.json, (await server.get('/api/statements/speaker.test')).json)
  assert.match((await server.get('/@speaker.test')).text, /Find me here/)

  for (const { uri, value } of await account.list(STATEMENTS)) {
    lexicons().assertValidRecord(STATEMENTS, value)
    const copy = await copier.put(STATEMENTS, rkeyOf(uri), value)
    assert.match((await verify(copy.uri)).json.statements[0].error, /not one of the author's own/)
    const edited = await account.put(STATEMENTS, 'edited', { ...value, content: `${value.content}P.S.` })
    assert.deepEqual([(await verify(edited.uri)).code, (await verify(uri)).code], [1, 0])
  }
  await account.remove(STATEMENTS, 'edited')
  await runAs(world, account, ['key', 'retract', pgp.fingerprint])
  const record = (await account.list(KEYS)).find(({ value }) => value.keyType === 'ssh-ecdsa')
  await account.put(KEYS, rkeyOf(record.uri), { ...record.value, expiresAt: '2020-01-01T00:00:00.000Z' })
  assert.deepEqual(
    (await verify(account.did)).json.statements.map(({ error }) => error),
    ['its key is expired', ...Array(3).fill('its key is retracted')],
  )
})
