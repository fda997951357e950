import { spawn } from 'node:child_process'
import { constants } from 'node:os'
import { fileURLToPath } from 'node:url'

export const BINARY = process.env.SELFSAME_BIN ?? fileURLToPath(new URL('../../target/debug/selfsame', import.meta.url))

const running = new Set()
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL')
})
// Death by signal would skip the exit handlers.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(128 + constants.signals[signal]))

/** Starts the binary with no settings but those given. After a signal, the exit code is 128 + its number. */
export function launch(args, { env, stdin } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('SELFSAME_'))
  const child = spawn(BINARY, args, {
    env: { ...Object.fromEntries(inherited), ...env },
  })
  running.add(child)

  const output = { stdout: '', stderr: '' }
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (chunk) => {
      output[stream] += chunk
    })
  }
  // The program may exit without reading its input.
  child.stdin.on('error', () => {}).end(stdin)

  const exited = new Promise((resolve, reject) => {
    child.on('error', reject)
    child.on('close', (code, signal) => resolve(code ?? 128 + constants.signals[signal]))
  }).finally(() => running.delete(child))

  function signal(name) {
    if (child.pid) child.kill(name)
    return exited
  }
  return { pid: child.pid, output, exited, signal }
}

/** The parsed text, or undefined if it is not JSON. */
export function tryJson(text) {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}
