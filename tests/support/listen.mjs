import { once } from 'node:events'
import { createServer } from 'node:net'

export const LOOPBACK = '127.0.0.1'

/** Binds a TCP or HTTP server to a free loopback port. `stop` also drops its open connections. */
export async function listen(server) {
  const sockets = new Set()
  server.on('connection', (socket) => {
    sockets.add(socket)
    socket.on('close', () => sockets.delete(socket))
    // Tests kill clients in mid-request, so resets are routine.
    socket.on('error', () => {})
  })
  await once(server.listen(0, LOOPBACK), 'listening')

  const { port } = server.address()
  const stop = () =>
    new Promise((resolve) => {
      server.close(() => resolve())
      for (const socket of sockets) socket.destroy()
    })
  return { port, address: `${LOOPBACK}:${port}`, stop }
}

/** A loopback port that nothing was listening on a moment ago. */
export async function freePort() {
  const { port, stop } = await listen(createServer())
  await stop()
  return port
}
