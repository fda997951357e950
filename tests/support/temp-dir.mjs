import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

const made = []
process.on('exit', () => {
  for (const dir of made) rmSync(dir, { recursive: true, force: true, maxRetries: 3 })
})

/** An empty folder that is removed when this process exits. */
export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), 'selfsame-'))
  made.push(dir)
  return dir
}
