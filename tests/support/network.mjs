import { fork } from 'node:child_process'
import { on, once } from 'node:events'
import { LOOPBACK } from './listen.mjs'
import { xrpc } from './xrpc.mjs'

/**
 * Starts a PDS, and a PLC directory unless it is given the `directory` of another. `hostMap` sends the PDS's requests
 * for an https origin to a loopback one.
 */
export async function startNetwork(hostMap = {}, directory = undefined) {
  const child = fork(new URL('network-process.mjs', import.meta.url), {
    env: { HOST_MAP: JSON.stringify(hostMap), PLC_URL: directory, TMPDIR: process.env.TMPDIR },
    execArgv: [],
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  })
  const exited = once(child, 'exit')

  async function reply(id) {
    for await (const [message] of on(child, 'message', { close: ['exit'] })) {
      if (message.id === id) return message
    }
    throw new Error('the PDS process exited')
  }

  const { plcUrl, pdsUrl, adminPassword } = await reply()
  const authorization = `Basic ${btoa(`admin:${adminPassword}`)}`
  let questions = 0

  async function ask(name, about) {
    const id = ++questions
    child.send({ id, name, about })
    return (await reply(id)).answer
  }

  return {
    plcUrl,
    pdsUrl,
    firehoseUrl: `ws://${LOOPBACK}:${new URL(pdsUrl).port}/xrpc/com.atproto.sync.subscribeRepos`,
    admin: (nsid, body) => xrpc(pdsUrl, nsid, { body, authorization }),

    /** The sequence number of the PDS's newest firehose event. */
    head: () => ask('head'),

    /** The code that the PDS would mail to an account before it changes their DID document. */
    plcToken: (did) => ask('plcToken', did),

    /** Has the PDS find `did` in the DNS record of a handle that it does not host. */
    resolveHandle: (handle, did) => ask('resolveHandle', { handle, did }),

    async stop() {
      child.kill()
      await exited
    },
  }
}
