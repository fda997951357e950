// How the two versions of Jetstream differ on the wire.
//
// `subscribe(query, oldest)` gives either a `refusal`, or the wanted `collections`, a test for which retained entries
// to `replay`, and perhaps a `greeting`. `frame(entry)` gives nothing for an event that the version does not carry.

const V2_NSID = 'network.bsky.jetstream.subscribeEvents'
const SMALLEST_TIME_CURSOR = 1e15

export const v1 = {
  path: '/subscribe',
  acceptsData: true,

  subscribe(query) {
    const cursor = cursorIn(query)
    if (Number.isNaN(cursor)) return BAD_CURSOR
    return { collections: query.getAll('wantedCollections'), replay: ({ timeUs }) => timeUs >= cursor }
  },

  frame: ({ event, seq, timeUs }) => (event.kind === 'sync' ? undefined : { ...event, time_us: timeUs, cursor: seq }),
}

export const v2 = {
  path: `/xrpc/${V2_NSID}`,
  acceptsData: false,

  subscribe(query, oldest) {
    const outdated = ['wantedCollections', 'wantedDids'].find((name) => query.has(name))
    if (outdated) return refuse('InvalidRequest', `${outdated} is a v1 parameter`)
    const cursor = cursorIn(query)
    if (Number.isNaN(cursor)) return BAD_CURSOR

    const collections = query.getAll('collections')
    if (cursor >= SMALLEST_TIME_CURSOR) {
      const greeting = cursor < oldest.timeUs ? message('info', { name: 'OutdatedCursor' }) : undefined
      return { collections, greeting, replay: ({ timeUs }) => timeUs >= cursor }
    }
    if (cursor < oldest.seq) return refuse('CursorTooOld', `events before ${oldest.seq} are gone`)
    return { collections, replay: ({ seq }) => seq >= cursor }
  },

  frame({ event, seq, timeUs }) {
    const { did, kind } = event
    const details = kind === 'commit' ? event.commit : { [kind]: event[kind] }
    return message(kind, { seq, did, time: datetime(timeUs), ...details })
  },
}

/** Whether a subscriber to `collections` gets `event`. Only commits are filtered; `a.b.*` names a prefix. */
export function wanted(collections, event) {
  if (event.kind !== 'commit' || collections.length === 0) return true
  const collection = String(event.commit?.collection)
  return collections.some((name) =>
    name.endsWith('.*') ? collection.startsWith(name.slice(0, -1)) : collection === name,
  )
}

// No cursor acts like one in the far future: live events only.
function cursorIn(query) {
  const text = query.get('cursor')
  if (text === null) return Number.POSITIVE_INFINITY
  return /^\d+$/.test(text) ? Number(text) : Number.NaN
}

function datetime(timeUs) {
  const micros = String(timeUs % 1000).padStart(3, '0')
  return new Date(Math.floor(timeUs / 1000)).toISOString().replace('Z', `${micros}Z`)
}

const message = (kind, fields) => ({ $type: 'message', payload: { $type: `${V2_NSID}#${kind}`, ...fields } })
const refuse = (error, message) => ({ refusal: { error, message } })
const BAD_CURSOR = refuse('InvalidRequest', 'cursor must be a whole number')
