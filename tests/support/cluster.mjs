import assert from 'node:assert/strict'
import { execFile, execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { eventually } from './eventually.mjs'
import { freePort } from './listen.mjs'
import { tempDir } from './temp-dir.mjs'

const SCRIPT = fileURLToPath(new URL('../postgres', import.meta.url))

/** A PostgreSQL server of the test's own. Give `env` to every node that should share it. */
export async function startCluster() {
  const [folder, port] = [tempDir(), await freePort()]
  const control = (verb) => promisify(execFile)(SCRIPT, [verb, folder, port])
  await control('create')
  const url = `postgres://postgres@127.0.0.1:${port}/postgres`
  const { uid, gid } = statSync(folder)

  /** Writes a file that only the server's user can read, and returns its path. */
  function write(name, content) {
    const path = join(folder, name)
    writeFileSync(path, content, { mode: 0o600 })
    chownSync(path, uid, gid)
    return path
  }

  /** Debian's PgBouncer in transaction mode, with fewer connections to the server than a node makes to it. */
  async function startBouncer(settings = '') {
    const bouncerPort = await freePort()
    const config = `[databases]
* = host=127.0.0.1 port=${port} user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${bouncerPort}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 4
server_round_robin = 1
${settings}
`
    const env = { PATH: `${process.env.PATH}:/usr/sbin` }
    const child = spawn('pgbouncer', [write('pgbouncer.ini', config)], { uid, gid, env, stdio: 'ignore' })
    const exited = once(child, 'exit')
    const bouncerUrl = url.replace(`:${port}/`, `:${bouncerPort}/`)
    await eventually(() => assert.ok(execFileSync('psql', [bouncerUrl, '-Xc', 'SELECT 1'], { stdio: 'pipe' })))
    return { url: bouncerUrl, stop: () => child.kill('SIGKILL') && exited }
  }

  return {
    write,
    startBouncer,
    url,
    port,
    certificate: join(folder, 'cert.pem'),
    env: { SELFSAME_DATABASE_URL: url, SELFSAME_SECRET: 'one secret for all the nodes' },
    start: () => control('start'),
    stop: () => control('stop'),
    sql: (text) => execFileSync('psql', [url, '-XAtc', text], { encoding: 'utf8' }).trim(),
    dump: () => execFileSync('pg_dump', [url], { encoding: 'utf8' }),
  }
}
