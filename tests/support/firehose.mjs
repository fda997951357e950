import assert from 'node:assert/strict'
import { once } from 'node:events'
import { decode, decodeAll } from '@atproto/lex-cbor'
import { lexToJson } from '@atproto/lex-json'
import { readCar } from '@atproto/repo'
import { WebSocket } from 'ws'
import { eventually } from './eventually.mjs'

/** Follows the PDS's firehose from its start, as events of the form `{did, kind, [kind]: details}`. */
export async function followFirehose(network) {
  const history = []
  const listeners = new Set()
  let seq = 0

  async function receive(frame) {
    const [header, body] = decodeAll(frame)
    assert.equal(header.op, 1, `the firehose sent ${body.error}`)
    for (const event of await eventsIn(header.t.slice(1), body)) {
      const seenAt = Date.now()
      history.push({ event, seenAt })
      for (const listener of listeners) listener(event, seenAt)
    }
    seq = body.seq ?? seq
  }

  // Reading a CAR is asynchronous, so frames queue up to stay in order.
  let queue = Promise.resolve()
  const socket = new WebSocket(`${network.firehoseUrl}?cursor=0`)
  socket.on('message', (frame) => {
    queue = queue.then(() => receive(frame))
  })
  await once(socket, 'open')

  return {
    /** Calls `listener(event, seenAt)` for each past event at once, then for new ones. Returns a way to cancel. */
    subscribe(listener) {
      for (const { event, seenAt } of history) listener(event, seenAt)
      listeners.add(listener)
      return () => listeners.delete(listener)
    },

    /** Waits until subscribers have had everything that the PDS has done so far. */
    async caughtUp() {
      const head = await network.head()
      await eventually(() => assert.ok(seq >= head, `the firehose is at ${seq} of ${head}`))
    },

    stop: () => socket.terminate(),
  }
}

async function eventsIn(kind, body) {
  if (kind === 'info') return []
  if (kind !== 'commit') return [{ did: body.did, kind, [kind]: lexToJson(body) }]

  const { blocks } = await readCar(body.blocks)
  return body.ops.map(({ action, path, cid }) => {
    const [collection, rkey] = path.split('/')
    const content = cid && { cid: cid.toString(), record: lexToJson(decode(blocks.get(cid))) }
    return { did: body.repo, kind, commit: { rev: body.rev, operation: action, collection, rkey, ...content } }
  })
}
