import { createServer, request as send } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { tryJson } from './binary.mjs'
import { LOOPBACK, listen } from './listen.mjs'

/**
 * Stands between the binary and the PDS and PLC directory. Start the binary with `flags`.
 *
 * `around(request, forward)` may wait or never return; `forward()` asks the real server and gives its reply.
 * `request.json` is the body, if it is JSON, and `forward(json)` sends another in its place.
 */
export async function startProxy(around = (_request, forward) => forward()) {
  const server = createServer(async (request, response) => {
    const { method, headers, url: path } = request
    const body = await buffer(request)
    request.json = tryJson(body)
    const forward = (json) =>
      new Promise((resolve, reject) => {
        const sent = json ? Buffer.from(JSON.stringify(json)) : body
        if (json) headers['content-length'] = sent.length
        const { port } = new URL(`http://${headers.host}`)
        const keep = async (reply) =>
          resolve({ status: reply.statusCode, headers: reply.headers, body: await buffer(reply) })
        send({ host: LOOPBACK, port, method, headers, path, agent: false }, keep).on('error', reject).end(sent)
      })
    const reply = await proxy.around(request, forward).catch(() => ({ status: 502 }))
    response.writeHead(reply.status, reply.headers).end(reply.body)
  })
  const { address, stop } = await listen(server)
  const proxy = { around, stop, flags: ['--connect-to', `localhost=http://${address}`] }
  return proxy
}
