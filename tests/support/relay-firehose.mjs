import { once } from 'node:events'
import { createServer } from 'node:http'
import { decodeAll, encode } from '@atproto/lex-cbor'
import { WebSocket, WebSocketServer } from 'ws'
import { listen } from './listen.mjs'

/** A PDS's firehose as a relay serves it: under its own numbers, and with no word about a cursor that it cannot meet. */
export async function startRelayFirehose(pdsFirehoseUrl, firstSeq) {
  let retained = []
  let next = firstSeq

  const server = createServer()
  const subscribers = new WebSocketServer({ server })
  subscribers.on('connection', (socket, request) => {
    const cursor = new URL(request.url, 'ws://relay').searchParams.get('cursor') ?? Number.POSITIVE_INFINITY
    socket.on('error', () => socket.terminate())
    for (const { seq, frame } of retained) if (seq > Number(cursor)) socket.send(frame)
  })

  const upstream = new WebSocket(pdsFirehoseUrl)
  upstream.on('message', (bytes) => {
    const [header, body] = decodeAll(bytes)
    const seq = next++
    const frame = Buffer.concat([encode(header), encode({ ...body, seq })])
    retained.push({ seq, frame })
    for (const socket of subscribers.clients) socket.send(frame)
  })
  await once(upstream, 'open')
  const { address, stop } = await listen(server)

  return {
    url: `ws://${address}`,
    get next() {
      return next
    },
    /** Drops what it has kept, and goes on from `seq`. */
    restartAt(seq) {
      retained = []
      next = seq
    },
    stop() {
      upstream.terminate()
      return stop()
    },
  }
}
