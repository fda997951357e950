/** Calls an XRPC method, by POST when there is a body. A refusal throws an error with `status` and `error`. */
export async function xrpc(origin, nsid, { params, body, method = body ? 'POST' : 'GET', authorization } = {}) {
  const url = new URL(`/xrpc/${nsid}`, origin)
  for (const [name, values] of Object.entries(params ?? {})) {
    for (const value of [values ?? []].flat()) url.searchParams.append(name, value)
  }
  const isCar = Buffer.isBuffer(body)
  const type = isCar ? 'application/vnd.ipld.car' : 'application/json'
  const response = await fetch(url, {
    method,
    headers: { ...(authorization && { authorization }), ...(body && { 'content-type': type }) },
    body: isCar ? body : body && JSON.stringify(body),
  })

  const bytes = Buffer.from(await response.arrayBuffer())
  const json = response.headers.get('content-type')?.includes('json') ? JSON.parse(bytes) : undefined
  if (response.ok) return json ?? bytes
  const { status } = response
  throw Object.assign(new Error(`${nsid} answered ${status}: ${bytes}`), { status, error: json?.error })
}

/** Gathers the list named `field` from every page that `fetchPage(cursor)` returns. */
export async function allPages(field, fetchPage) {
  const items = []
  let cursor
  do {
    const page = await fetchPage(cursor)
    items.push(...page[field])
    cursor = page[field].length > 0 && page.cursor
  } while (cursor)
  return items
}
