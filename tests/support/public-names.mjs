const PDS = 'https://pds.example.com'

/**
 * A `fetch` under which programs can keep their default settings: the public names that they use lead to the test's
 * network, whose PDS has a public name too. It refuses every other host but loopback.
 */
export function fetchByPublicNames({ plcUrl, pdsUrl, serverUrl }) {
  const { fetch } = globalThis
  const origins = {
    'https://plc.directory': plcUrl,
    'https://public.api.bsky.app': pdsUrl,
    'https://id.example.com': serverUrl,
    [PDS]: pdsUrl,
  }
  return async (address, init) => {
    const { origin, hostname, pathname, search, searchParams } = new URL(address.url ?? address)
    if (['localhost', '127.0.0.1'].includes(hostname)) return fetch(address, init)
    if (!origins[origin]) throw new Error(`${origin} is outside the test's network`)
    // The PDS would look outside for any other handle.
    if (searchParams.get('handle')?.endsWith('.test') === false) {
      return Response.json({ error: 'InvalidRequest', message: 'Unable to resolve handle' }, { status: 400 })
    }
    const response = await fetch(origins[origin] + pathname + search, init)
    if (origins[origin] !== plcUrl) return response
    return new Response((await response.text()).replace(pdsUrl, PDS), { status: response.status })
  }
}
