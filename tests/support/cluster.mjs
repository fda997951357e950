import { execFile, execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { freePort } from './listen.mjs'
import { tempDir } from './temp-dir.mjs'

const SCRIPT = fileURLToPath(new URL('../postgres', import.meta.url))

/** A PostgreSQL server of the test's own. Give `env` to every node that should share it. */
export async function startCluster() {
  const [folder, port] = [tempDir(), await freePort()]
  const control = (verb) => promisify(execFile)(SCRIPT, [verb, folder, port])
  await control('create')
  const url = `postgres://postgres@127.0.0.1:${port}/postgres`
  return {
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
