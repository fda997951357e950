import { createAccount } from './account.mjs'
import { launch, tryJson } from './binary.mjs'
import { startBridge } from './bridge.mjs'
import { startDns } from './dns.mjs'
import { followFirehose } from './firehose.mjs'
import { startNetwork } from './network.mjs'
import { startRelay } from './relay.mjs'
import { serve } from './serve.mjs'
import { startSites } from './sites.mjs'

// Bridges number their events far apart, so that a cursor carried to the wrong host cannot work by luck.
const SEQS_PER_BRIDGE = 1_000_000

/** Starts everything Selfsame talks to, on loopback, and returns the means to run the binary against it. */
export async function startWorld({ hostMap } = {}) {
  const parts = []
  const own = (part) => {
    parts.push(part)
    return part
  }
  async function stop() {
    while (parts.length > 0) await parts.pop().stop()
  }

  try {
    return { ...(await assemble(own, hostMap)), stop }
  } catch (error) {
    await stop()
    throw error
  }
}

async function assemble(own, hostMap) {
  const network = own(await startNetwork(hostMap))
  const { plcUrl, pdsUrl, firehoseUrl } = network
  const firehose = own(await followFirehose(network))
  const sites = own(await startSites(pdsUrl))
  const dns = own(await startDns())
  const relay = own(await startRelay(pdsUrl))

  let bridges = 0
  const addBridge = async () => own(await startBridge(firehose, bridges++ * SEQS_PER_BRIDGE))
  const bridge = await addBridge()

  const flags = ['--plc-url', plcUrl, '--dns-server', dns.address, '--allow-loopback', '--connect-to', `*=${sites.url}`]
  function launchHere(args, options) {
    const child = launch([...args, ...flags], options)
    // A failure to start has already been reported to whoever asked for the process.
    own({ stop: () => child.signal('SIGKILL').catch(() => {}) })
    return child
  }

  return {
    plcUrl,
    pdsUrl,
    firehoseUrl,
    sites,
    dns,
    relay,
    bridge,
    flags,
    startBridge: addBridge,
    account: (name) => createAccount(network, name),

    async run(args, options) {
      const { exited, output } = launchHere(args, options)
      const code = await exited
      return { code, ...output, json: tryJson(output.stdout) }
    },

    serve: (options = {}) => serve(launchHere, { source: ['--jetstream', bridge.v1Url], relay: relay.url }, options),
  }
}
