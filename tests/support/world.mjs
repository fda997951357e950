import { beginMove, createAccount } from './account.mjs'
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

/**
 * Starts everything Selfsame talks to, on loopback, and returns the means to run the binary against it.
 *
 * The stand-ins answer after `delay` milliseconds. To delay the PDS and the directory too, put a proxy in front.
 */
export async function startWorld({ hostMap, delay = 0 } = {}) {
  const parts = []
  const own = (part) => {
    parts.push(part)
    return part
  }
  async function stop() {
    while (parts.length > 0) await parts.pop().stop()
  }

  try {
    return { ...(await assemble(own, hostMap, delay)), stop }
  } catch (error) {
    await stop()
    throw error
  }
}

async function assemble(own, hostMap, delay) {
  const network = own(await startNetwork(hostMap))
  const { plcUrl, pdsUrl, firehoseUrl } = network
  const firehose = own(await followFirehose(network))
  const pdsUrls = [pdsUrl]
  const sites = own(await startSites(pdsUrls, delay))
  const dns = own(await startDns(delay))
  const relay = own(await startRelay(firehose, delay))

  let bridges = 0
  const addBridge = async (habits) =>
    own(await startBridge(firehose, bridges++ * SEQS_PER_BRIDGE, { lag: delay, ...habits }))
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

    /** Starts another reference PDS, on the same directory and relay. */
    async startPds() {
      const other = own(await startNetwork(hostMap, plcUrl))
      await firehose.follow(other)
      pdsUrls.push(other.pdsUrl)
      return other
    },

    /** Copies an account from the first PDS to `other`, and returns the step that completes the move. */
    async beginMove(account, other) {
      const { finish } = await beginMove(account, network, other)
      return () => {
        firehose.noteMove(account.did, other)
        return finish()
      }
    },

    async run(args, options) {
      const { exited, output } = launchHere(args, options)
      const code = await exited
      return { code, ...output, json: tryJson(output.stdout) }
    },

    serve: (options = {}) => serve(launchHere, { source: ['--jetstream', bridge.v1Url], relay: relay.url }, options),
  }
}
