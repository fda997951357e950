// A page that shows anybody's verified accounts, judged here with no server in between.
//
//     npm install @selfsame/claims && node app.mjs [TRUSTED-SIGNER...]

import { createServer } from 'node:http'
import { getClaimsForHandle, SelfsameError } from '@selfsame/claims'

const signers = process.argv.slice(2)
const options = signers.length > 0 ? { trustedSigners: signers } : {}
const port = Number(process.env.PORT ?? 8080)

/**
 * Everything in a claim is its owner's text.
 * @param {string} text
 */
const escapeHtml = (text) => text.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`)

/** @param {import('@selfsame/claims').ClaimVerificationResult} claim */
function item({ type, identity }) {
  return `<li>${escapeHtml(`${identity.subject} on ${type}`)}</li>`
}

/** @param {string} handle */
async function accountsOf(handle) {
  try {
    const { claims } = await getClaimsForHandle(handle, options)
    const verified = claims.filter((claim) => claim.verified)
    // Anybody can write such a claim, so what it says is not shown.
    const unchecked = claims.filter((claim) => claim.failureKind === 'transient').length
    const note = unchecked > 0 ? ` ${unchecked} more cannot be checked just now.` : ''
    return `<p>${verified.length} verified.${note}</p><ul>${verified.map(item).join('')}</ul>`
  } catch (error) {
    const couldNotTell = !(error instanceof SelfsameError) || error.code === 'Unreachable'
    return `<p>${couldNotTell ? 'We could not tell. Try again soon.' : escapeHtml(error.message)}</p>`
  }
}

const server = createServer(async (request, response) => {
  const handle = new URLSearchParams(request.url?.split('?')[1]).get('handle') ?? ''
  response.setHeader('content-type', 'text/html; charset=utf-8')
  response.end(`<!doctype html><html lang="en"><title>Verified accounts</title>
<form><label>Handle <input name="handle" value="${escapeHtml(handle)}"></label> <button>Show</button></form>
${handle && (await accountsOf(handle))}`)
})
server.listen(port, '127.0.0.1', () => console.log(`http://127.0.0.1:${port}`))
