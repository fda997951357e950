// The reference PLC directory and PDS. They get a process of their own because confining them replaces global fetch.
import { randomBytes } from 'node:crypto'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { PDS } from '@atproto/pds'
import plcServer from '@did-plc/server'
import { freePort, LOOPBACK, listen } from './listen.mjs'
import { tempDir } from './temp-dir.mjs'

// The channel closes however the parent ends, SIGKILL included.
for (const event of ['disconnect', 'SIGINT', 'SIGTERM']) process.on(event, () => process.exit())
if (!process.connected) process.exit()

confineFetch(JSON.parse(process.env.HOST_MAP))

const plcUrl = process.env.PLC_URL ?? (await startDirectory())

const secret = () => randomBytes(32).toString('hex')
const adminPassword = secret()
const dataDirectory = tempDir()
const pdsPort = await freePort()
const pds = await PDS.fromEnv({
  // The PDS advertises plain http only in development mode and under this name.
  devMode: true,
  hostname: 'localhost',
  port: pdsPort,
  didPlcUrl: plcUrl,
  serviceHandleDomains: ['.test'],
  inviteRequired: false,
  crawlers: [],
  bskyAppViewUrl: await startAppView(),
  bskyAppViewDid: 'did:web:appview.test',
  dataDirectory,
  blobstoreDiskLocation: join(dataDirectory, 'blobs'),
  adminPassword,
  jwtSecret: secret(),
  dpopSecret: secret(),
  plcRotationKeyK256PrivateKeyHex: secret(),
})
// Otherwise it asks the system's resolver about handles that it does not host.
const outsideHandles = new Map()
pds.ctx.idResolver.handle.resolveDns = async (handle) => outsideHandles.get(handle)
await startOnLoopback(pds)

const QUESTIONS = {
  head: async () => (await pds.ctx.sequencer.curr()) ?? 0,
  resolveHandle: ({ handle, did }) => void outsideHandles.set(handle, did),
  plcToken: (did) => pds.ctx.accountManager.createEmailToken(did, 'plc_operation'),
}
process.on('message', async ({ id, name, about }) => process.send({ id, answer: await QUESTIONS[name](about) }))
process.send({ plcUrl, pdsUrl: `http://localhost:${pdsPort}`, adminPassword })

async function startDirectory() {
  const port = await freePort()
  await startOnLoopback(plcServer.PlcServer.create({ db: plcServer.Database.mock(), port }))
  return `http://localhost:${port}`
}

// A PDS passes getRecord for an account that it does not serve to the AppView, which indexes none of our collections.
async function startAppView() {
  const server = createServer((_request, response) => {
    response.writeHead(400, { 'content-type': 'application/json' })
    response.end(JSON.stringify({ error: 'RecordNotFound', message: 'Could not locate record' }))
  })
  return `http://${(await listen(server)).address}`
}

function confineFetch(hostMap) {
  const unconfined = globalThis.fetch
  globalThis.fetch = async (input, init) => {
    const request = new Request(input, init)
    const { origin, pathname, search } = new URL(request.url)
    const target = new URL(`${hostMap[origin] ?? origin}${pathname}${search}`)
    if (![LOOPBACK, 'localhost'].includes(target.hostname)) throw new Error(`${origin} is outside the test network`)
    return unconfined(target, request)
  }
}

// Neither service takes a bind address. The original `listen` must still run: it attaches the firehose.
function startOnLoopback(service) {
  const { app } = service
  const { listen } = app
  app.listen = (port) => listen.call(app, port, LOOPBACK)
  return service.start()
}
