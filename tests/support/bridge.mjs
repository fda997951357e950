import { createServer, STATUS_CODES } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { WebSocketServer } from 'ws'
import { v1, v2, wanted } from './jetstream.mjs'
import { listen } from './listen.mjs'

const RETENTION_MS = 36 * 60 * 60 * 1000

/**
 * A Jetstream host, v1 and v2, fed by the relay's events. It numbers them from `baseSeq + 1`, and dates each when it
 * gets round to it, which is `lag` milliseconds late. With `dropsAtCutover`, v1 loses the first live commit after a
 * replay. A host that is `detached` carries only what is injected.
 */
export async function startBridge(firehose, baseSeq, { lag = 0, dropsAtCutover = false, detached = false } = {}) {
  const clients = new Set()
  const connections = []
  let retained = []
  let newest = { seq: baseSeq, timeUs: 0 }
  let oldest = { seq: baseSeq, timeUs: (Date.now() - RETENTION_MS) * 1000 }
  let refusing = false
  let muted = false
  let losing = false
  let backlog = Promise.resolve()

  function receive(event, seenAt) {
    if (losing || detached) return
    if (lag === 0) return publish(event, seenAt)
    backlog = backlog.then(async () => {
      const wait = seenAt + lag - Date.now()
      if (wait > 0) await sleep(wait, undefined, { ref: false })
      publish(event, seenAt + lag)
    })
  }

  function publish(event, seenAt) {
    newest = { event, seq: newest.seq + 1, timeUs: Math.max(newest.timeUs + 1, seenAt * 1000) }
    retained.push(newest)
    for (const client of clients) {
      if (client.atCutover && event.kind === 'commit' && wanted(client.collections, event)) client.atCutover = false
      else deliver(client, newest)
    }
  }

  function deliver(client, entry) {
    const frame = wanted(client.collections, entry.event) && client.version.frame(entry)
    if (frame) send(client, JSON.stringify(frame))
  }

  function send(client, text) {
    if (muted) client.held.push(text)
    else client.socket.send(text)
  }

  function admit(socket, version, { collections, greeting, replay }) {
    const client = { socket, version, collections, held: [] }
    clients.add(client)
    socket.on('close', () => clients.delete(client))
    socket.on('error', () => socket.terminate())
    socket.on('ping', (data) => muted || socket.pong(data))
    if (!version.acceptsData) socket.on('message', () => socket.close(1008, 'this stream is one-way'))

    if (greeting) send(client, JSON.stringify(greeting))
    const replayed = retained.filter(replay)
    for (const entry of replayed) deliver(client, entry)
    client.atCutover = dropsAtCutover && version === v1 && replayed.length > 0
  }

  function disconnect() {
    for (const { socket } of clients) socket.terminate()
    clients.clear()
  }

  const upgrader = new WebSocketServer({ noServer: true, autoPong: false })
  const server = createServer((_request, response) => response.writeHead(refusing ? 503 : 426).end())
  server.on('upgrade', (request, socket, head) => {
    const url = new URL(request.url, `ws://${address}`)
    connections.push(url.href)
    if (refusing) return turnAway(socket, 503, { error: 'Unavailable', message: 'not taking connections' })

    const version = [v1, v2].find(({ path }) => path === url.pathname)
    if (!version) return turnAway(socket, 404, { error: 'NotFound', message: 'no stream at this path' })
    const subscription = version.subscribe(url.searchParams, oldest)
    if (subscription.refusal) return turnAway(socket, 400, subscription.refusal)
    upgrader.handleUpgrade(request, socket, head, (upgraded) => admit(upgraded, version, subscription))
  })
  const { address, stop } = await listen(server)
  await firehose.caughtUp()
  const unsubscribe = firehose.subscribe(receive)

  return {
    v1Url: `ws://${address}${v1.path}`,
    v2Url: `ws://${address}${v2.path}`,
    connections,
    get clients() {
      return clients.size
    },
    caughtUp: firehose.caughtUp,
    disconnect,

    /** An object joins the stream as an event, dated `at`. A string goes as it is to whoever is connected. */
    inject(frame, at = Date.now()) {
      if (typeof frame !== 'string') return publish(structuredClone(frame), at)
      for (const client of clients) send(client, frame)
    },

    /** Drops everything that has happened so far, including writes still on their way from the PDS. */
    async forget() {
      await firehose.caughtUp()
      retained = []
      oldest = { seq: newest.seq + 1, timeUs: newest.timeUs + 1 }
    },

    /** The events that `act` causes never appear here, and nothing shows that they are missing. */
    async lose(act) {
      await firehose.caughtUp()
      losing = true
      const result = await act()
      await firehose.caughtUp()
      losing = false
      return result
    },

    refuse(on = true) {
      refusing = on
      if (on) disconnect()
    },

    /** Stalls every connection, new ones too. Frames are held rather than lost, as on a stalled TCP link. */
    mute(on = true) {
      muted = on
      for (const client of clients) {
        for (const text of client.held.splice(0)) send(client, text)
      }
    },

    stop() {
      unsubscribe()
      return stop()
    },
  }
}

function turnAway(socket, status, error) {
  const body = JSON.stringify(error)
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'Connection: close',
    'Content-Type: application/json',
    `Content-Length: ${Buffer.byteLength(body)}`,
  ]
  socket.end(`${head.join('\r\n')}\r\n\r\n${body}`)
}
