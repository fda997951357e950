import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { listen } from './listen.mjs'

const form = (posted) => `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>Post a proof</title>
<body style="font: 1.1rem/1.5 system-ui; max-width: 36rem; margin: 2rem auto; padding: 0 1rem">
<h1>Post a proof</h1>
<p>This page stands in for GitHub and for DNS. A name with a dot gets a TXT record, and any other gets a gist.</p>
${posted ? `<p role="status"><strong>${posted}</strong></p>` : ''}
<form method="post">
<p><label>GitHub name or domain<br><input name="name" required></label></p>
<p><label>Proof text<br><textarea name="proof" rows="3" style="width: 100%" required></textarea></label></p>
<button>Post it</button>
</form>`

/** A form for posting proofs on the stand-in sites. A client that does not ask for HTML gets only what to link. */
export async function startProofDesk({ sites, dns }) {
  function post(fields) {
    const [name, proof] = [(fields.get('name') ?? '').trim().toLowerCase().replace(/^@/, ''), fields.get('proof')]
    if (!/^[a-z0-9][a-z0-9.-]{0,99}$/.test(name) || !proof) return undefined
    if (!name.includes('.')) return sites.gist({ owner: name, content: proof })
    dns.txt(`_keytrace.${name}`, proof.trim())
    return name
  }

  const server = createServer(async (request, response) => {
    const send = (status, type, body) =>
      response.writeHead(status, { 'content-type': `${type}; charset=utf-8` }).end(body)
    if (request.method !== 'POST') return send(200, 'text/html', form())
    const address = post(new URLSearchParams(await text(request)))
    const refusal = 'Give a proof, and a name made of letters, digits, dots and hyphens.'
    const status = address ? 200 : 400
    if (request.headers.accept?.includes('text/html'))
      return send(status, 'text/html', form(address ? `Posted. Link this: <code>${address}</code>` : refusal))
    send(status, 'text/plain', `${address ?? refusal}\n`)
  })
  const { address, stop } = await listen(server)
  return { url: `http://${address}`, stop }
}
