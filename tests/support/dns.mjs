import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { createServer, isIPv6 } from 'node:net'
import packet from 'dns-packet'
import { LOOPBACK, listen } from './listen.mjs'

const UDP_LIMIT = 512
const STRING_LIMIT = 255
const RCODE = { NOERROR: 0, SERVFAIL: 2, NXDOMAIN: 3 }
const FAILING = Symbol('failing')

/** A DNS server on one UDP and TCP port. It knows only the names it is given, and nothing it says may be cached. */
export async function startDns(delay = 0) {
  const names = new Map()
  let tcpQueries = 0

  function define(name, type, values) {
    const known = names.get(canonical(name))
    names.set(canonical(name), { ...(known !== FAILING && known), [type]: values })
  }

  function answer(query) {
    const { id, flags, questions } = packet.decode(query)
    const [{ name, type }] = questions
    const known = names.get(canonical(name))
    const rcode = known === FAILING ? RCODE.SERVFAIL : known ? RCODE.NOERROR : RCODE.NXDOMAIN
    return {
      type: 'response',
      id,
      flags: (flags & packet.RECURSION_DESIRED) | packet.RECURSION_AVAILABLE | rcode,
      questions,
      answers: (known?.[type] ?? []).map((data) => ({ name, type, ttl: 0, data })),
    }
  }

  const { tcp, udp, address, stop } = await bindBoth()
  let open = true
  udp.on('close', () => {
    open = false
  })
  udp.on('message', (query, { port, address }) => {
    setTimeout(() => open && udp.send(datagram(answer(query)), port, address), delay)
  })
  tcp.on('connection', (socket) =>
    eachMessage(socket, (query) => {
      tcpQueries++
      socket.write(packet.streamEncode(answer(query)))
    }),
  )

  return {
    address,
    get tcpQueries() {
      return tcpQueries
    },
    /** Each record is a list of character-strings, or one string that is split where it is too long. */
    txt: (name, records) => define(name, 'TXT', [records].flat().map(characterStrings)),
    a: (name, ip) => define(name, isIPv6(ip) ? 'AAAA' : 'A', [ip]),
    fail: (name) => void names.set(canonical(name), FAILING),
    remove: (name) => void names.delete(canonical(name)),
    stop,
  }
}

// A port that is free for TCP may be taken for UDP.
async function bindBoth(attempts = 5) {
  const tcp = createServer()
  const udp = createSocket('udp4')
  const listening = await listen(tcp)
  const stop = () => Promise.all([listening.stop(), once(udp.close(), 'close')])
  try {
    await once(udp.bind(listening.port, LOOPBACK), 'listening')
    return { tcp, udp, address: listening.address, stop }
  } catch (error) {
    await stop()
    if (attempts === 1) throw error
    return bindBoth(attempts - 1)
  }
}

function datagram(response) {
  const whole = packet.encode(response)
  if (whole.length <= UDP_LIMIT) return whole
  return packet.encode({ ...response, flags: response.flags | packet.TRUNCATED_RESPONSE, answers: [] })
}

// Over TCP, each message follows its two-byte length.
function eachMessage(socket, handle) {
  let pending = Buffer.alloc(0)
  socket.on('data', (chunk) => {
    pending = Buffer.concat([pending, chunk])
    while (pending.length >= 2) {
      const end = 2 + pending.readUInt16BE()
      if (pending.length < end) return
      handle(pending.subarray(2, end))
      pending = pending.subarray(end)
    }
  })
}

function characterStrings(record) {
  if (Array.isArray(record)) return record
  const bytes = Buffer.from(record)
  const length = Math.max(1, Math.ceil(bytes.length / STRING_LIMIT))
  return Array.from({ length }, (_, i) => bytes.subarray(i * STRING_LIMIT, (i + 1) * STRING_LIMIT))
}

function canonical(name) {
  return name.toLowerCase().replace(/\.$/, '')
}
