import { execFileSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { tempDir } from './temp-dir.mjs'

const KEY_TYPES = { rsa: ['rsa:2048'], ec: ['ec', '-pkeyopt', 'ec_paramgen_curve:P-256'] }
export const AUTHORITY = 'basicConstraints=critical,CA:TRUE'

/**
 * A key and a certificate for the common name `name`, signed by `issuer` or else by itself.
 * With no `extensions` it is of version 1.
 */
export function certificate(name, { issuer, extensions, type = 'ec', days = 1 } = {}) {
  const folder = tempDir()
  const [key, request, file, extensionsFile] = ['key', 'csr', 'crt', 'ext'].map((end) => `${folder}/${end}`)
  const openssl = (...args) => execFileSync('openssl', args, { stdio: 'pipe' })
  openssl(
    'req',
    '-new',
    '-newkey',
    ...KEY_TYPES[type],
    '-nodes',
    '-subj',
    `/CN=${name}`,
    '-keyout',
    key,
    '-out',
    request,
  )
  writeFileSync(extensionsFile, extensions ?? '')
  openssl(
    ...['x509', '-req', '-in', request, '-out', file, '-days', String(days)],
    ...(issuer ? ['-CA', issuer.file, '-CAkey', issuer.key] : ['-key', key]),
    ...(extensions ? ['-extfile', extensionsFile] : []),
  )
  const sent = readFileSync(file, 'utf8') + (issuer?.issuer ? issuer.sent : '')
  return { key, file, issuer, sent }
}
