import { execFile } from 'node:child_process'
import { cpSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { tempDir } from './temp-dir.mjs'

const SOURCE = fileURLToPath(new URL('../../packages/claims', import.meta.url))
const QUIET = { npm_config_prefer_offline: 'true', npm_config_update_notifier: 'false' }

/** Packs `@selfsame/claims` as from a fresh checkout, and installs it in a new project outside this one. */
export async function installPackage() {
  const [copy, project] = [tempDir(), tempDir()]
  const npm = (cwd, ...args) => promisify(execFile)('npm', args, { cwd, env: { ...process.env, ...QUIET } })
  cpSync(SOURCE, copy, { recursive: true, filter: (path) => !['node_modules', 'dist'].includes(basename(path)) })
  const [packed] = JSON.parse((await npm(copy, 'pack', '--json')).stdout)

  writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }')
  await npm(project, 'install', '--offline', '--no-audit', '--no-fund', join(copy, packed.filename))
  writeFileSync(join(project, 'entry.mjs'), "export * from '@selfsame/claims'")
  return {
    project,
    folder: join(project, 'node_modules/@selfsame/claims'),
    files: packed.files.map(({ path }) => path),
    claims: await import(pathToFileURL(join(project, 'entry.mjs'))),
  }
}
