import assert from 'node:assert/strict'
import { once } from 'node:events'
import { decode, decodeAll } from '@atproto/lex-cbor'
import { lexToJson } from '@atproto/lex-json'
import { readCar } from '@atproto/repo'
import { WebSocket } from 'ws'
import { eventually } from './eventually.mjs'

/**
 * The events that a relay would pass on from the PDSes it follows, in the form `{did, kind, [kind]: details}`.
 *
 * As a relay does, it takes an account's events only from the PDS that hosts it, and none but identity events while
 * it has taken that account down.
 */
export async function followFirehose(network) {
  const history = []
  const listeners = new Set()
  const feeds = []
  const movedTo = new Map()
  const takenDown = new Set()

  function emit(event) {
    const seenAt = Date.now()
    history.push({ event, seenAt })
    for (const listener of listeners) listener(event, seenAt)
  }

  async function follow(pds) {
    const passes = ({ did, kind }) => kind === 'identity' || ((movedTo.get(did) ?? pds) === pds && !takenDown.has(did))
    feeds.push(await readFeed(pds, (event) => passes(event) && emit(event)))
  }
  await follow(network)

  const caughtUp = () => Promise.all(feeds.map((feed) => feed.caughtUp()))
  return {
    follow,
    noteMove: (did, pds) => void movedTo.set(did, pds),

    /** Calls `listener(event, seenAt)` for each past event at once, then for new ones. Returns a way to cancel. */
    subscribe(listener) {
      for (const { event, seenAt } of history) listener(event, seenAt)
      listeners.add(listener)
      return () => listeners.delete(listener)
    },

    /** Waits until subscribers have had everything that the PDSes have done so far. */
    caughtUp,

    /** The relay's own takedown, or the end of it. The account's PDS knows nothing of this. */
    async takeDown(did, applied = true) {
      await caughtUp()
      takenDown[applied ? 'add' : 'delete'](did)
      const status = applied ? 'takendown' : undefined
      emit({ did, kind: 'account', account: { did, active: !applied, status, time: new Date().toISOString() } })
    },

    stop: () => feeds.map((feed) => feed.stop()),
  }
}

/** Hands over each event of one PDS's firehose, from its start. */
async function readFeed(pds, take) {
  let seq = 0

  async function receive(frame) {
    const [header, body] = decodeAll(frame)
    assert.equal(header.op, 1, `the firehose sent ${body.error}`)
    for (const event of await eventsIn(header.t.slice(1), body)) take(event)
    seq = body.seq ?? seq
  }

  // Reading a CAR is asynchronous, so frames queue up to stay in order.
  let queue = Promise.resolve()
  const socket = new WebSocket(`${pds.firehoseUrl}?cursor=0`)
  socket.on('message', (frame) => {
    queue = queue.then(() => receive(frame))
  })
  await once(socket, 'open')

  return {
    async caughtUp() {
      const head = await pds.head()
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
