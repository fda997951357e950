import assert from 'node:assert/strict'
import { tryJson } from './binary.mjs'
import { eventually } from './eventually.mjs'
import { freePort, LOOPBACK } from './listen.mjs'
import { tempDir } from './temp-dir.mjs'

/** Runs `selfsame serve` through `launch`, waits until it is ready and returns a client with process controls. */
export async function serve(launch, defaults, options) {
  const { signer, args = [], env, dataDir = tempDir(), port = await freePort(), wait = true } = options
  const source = options.source ?? defaults.source
  const relay = options.relay ?? defaults.relay
  const url = `http://${LOOPBACK}:${port}`
  const child = launch(
    [
      ...['serve', '--listen', `${LOOPBACK}:${port}`, '--data-dir', dataDir, '--relay-url', relay, ...source],
      ...(args.some((arg) => /^--rate-limit(=|$)/.test(arg)) ? [] : ['--rate-limit', '0']),
      ...(signer ? ['--signer', signer.handle] : []),
      ...args,
    ],
    { env: { ...(signer && { SELFSAME_SIGNER_PASSWORD: signer.appPassword }), ...env } },
  )

  const server = {
    url,
    port,
    dataDir,
    pid: child.pid,
    exited: child.exited,
    logs: () => child.output.stderr,
    get: (path, { headers } = {}) => request(url + path, { headers }),
    post: (path, json, { headers } = {}) =>
      request(url + path, { method: 'POST', headers: jsonHeaders(headers), body: JSON.stringify(json) }),
    stop: () => child.signal('SIGTERM'),
    kill: () => child.signal('SIGKILL'),
    async restart(overrides) {
      await server.stop()
      return serve(launch, defaults, { ...options, port, dataDir, ...overrides })
    },
  }
  if (wait) await untilOk(server, wait === true ? '/readyz' : `/${wait}`)
  return server
}

async function untilOk(server, path) {
  let gone = false
  const exit = server.exited
    .finally(() => {
      gone = true
    })
    .then((code) => assert.fail(`it exited with code ${code}`))
  const ok = eventually(async () => {
    if (gone) return
    const { status, text } = await request(server.url + path, { signal: AbortSignal.timeout(5000) })
    assert.equal(status, 200, `it answered ${status} ${text}`)
  })

  try {
    await Promise.race([exit, ok])
  } catch (cause) {
    await server.kill()
    throw new Error(`selfsame serve never passed ${path}: ${cause.message}\n${server.logs()}`, { cause })
  }
}

async function request(url, init) {
  const response = await fetch(url, { ...init, redirect: 'manual' })
  const text = await response.text()
  return { status: response.status, headers: response.headers, text, json: tryJson(text) }
}

function jsonHeaders(given) {
  const headers = new Headers(given)
  if (!headers.has('content-type')) headers.set('content-type', 'application/json')
  return headers
}
