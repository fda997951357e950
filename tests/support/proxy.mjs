import { createServer, request as send } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { LOOPBACK, listen } from './listen.mjs'

/**
 * Stands between the binary and the PDS and PLC directory. Start the binary with `flags`.
 *
 * `around(request, forward)` may wait or never return; `forward()` asks the real server and gives its reply.
 */
export async function startProxy(around = (_request, forward) => forward()) {
  const server = createServer(async (request, response) => {
    const { method, headers, url: path } = request
    const body = await buffer(request)
    const forward = () =>
      new Promise((resolve, reject) => {
        const { port } = new URL(`http://${headers.host}`)
        const keep = async (reply) =>
          resolve({ status: reply.statusCode, headers: reply.headers, body: await buffer(reply) })
        send({ host: LOOPBACK, port, method, headers, path, agent: false }, keep).on('error', reject).end(body)
      })
    const reply = await proxy.around(request, forward).catch(() => ({ status: 502 }))
    response.writeHead(reply.status, reply.headers).end(reply.body)
  })
  const { address, stop } = await listen(server)
  const proxy = { around, stop, flags: ['--connect-to', `localhost=http://${address}`] }
  return proxy
}
