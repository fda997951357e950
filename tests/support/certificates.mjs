import { execFileSync, spawnSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { tempDir } from './temp-dir.mjs'

const KEY_TYPES = { rsa: ['rsa:2048'], ec: ['ec', '-pkeyopt', 'ec_paramgen_curve:P-256'] }
export const AUTHORITY = 'basicConstraints=critical,CA:TRUE'

/**
 * A key and a certificate for the common name `name`, signed by `issuer` or else by itself.
 * With no `extensions` it is of version 1.
 */
export function certificate(name, { issuer, extensions, type = 'ec', isExpired = false } = {}) {
  const folder = tempDir()
  const [key, request, file, settings] = ['key', 'csr', 'crt', 'cnf'].map((end) => `${folder}/${end}`)
  const openssl = (...args) => execFileSync('openssl', args, { stdio: 'pipe' })
  const subject = ['-subj', `/CN=${name}`]
  openssl('req', '-new', '-newkey', ...KEY_TYPES[type], '-nodes', ...subject, '-keyout', key, '-out', request)

  const expired = hasOption('x509', '-not_after')
    ? ['-not_before', '20200101000000Z', '-not_after', '20200102000000Z']
    : ['-days', '-1']
  const life = isExpired ? expired : ['-days', '1']
  const signer = issuer ? ['-CA', issuer.file, '-CAkey', issuer.key] : ['-key', key]
  writeFileSync(settings, extensions ?? '')
  // From OpenSSL 3.2, only `req` still makes version 1.
  const make = !extensions && hasOption('req', '-x509v1') ? ['req', '-x509v1', '-config', settings] : ['x509', '-req']
  openssl(...make, '-in', request, '-out', file, ...life, ...signer, ...(extensions ? ['-extfile', settings] : []))
  const sent = readFileSync(file, 'utf8') + (issuer?.issuer ? issuer.sent : '')
  return { key, file, issuer, sent }
}

function hasOption(command, option) {
  const { stdout, stderr } = spawnSync('openssl', [command, '-help'], { encoding: 'utf8' })
  return (stdout + stderr).includes(option)
}
