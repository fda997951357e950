import { crc32, deflateSync } from 'node:zlib'

const PNG_SIGNATURE = Buffer.from('89504e470d0a1a0a', 'hex')

/** A square PNG of a sun over a hill. */
export function drawPicture(side = 192) {
  const colourAt = (x, y) => {
    if (Math.hypot(x - 0.3, y - 1.35) < 0.75) return [11, 107, 90]
    return Math.hypot(x - 0.62, y - 0.45) < 0.2 ? [250, 204, 92] : [232, 150 - 50 * y, 110]
  }
  const places = Array.from({ length: side }, (_, n) => n / side)
  const rows = places.map((y) => Buffer.from([0, ...places.flatMap((x) => colourAt(x, y))]))
  return png(side, Buffer.concat(rows))
}

/** A PNG that says it is `side` pixels square, whatever `pixels` holds. */
export function png(side, pixels) {
  const number = (value) => Buffer.from(value.toString(16).padStart(8, '0'), 'hex')
  const chunk = (name, data) => {
    const body = Buffer.concat([Buffer.from(name), data])
    return Buffer.concat([number(data.length), body, number(crc32(body))])
  }
  const header = Buffer.concat([number(side), number(side), Buffer.from([8, 2, 0, 0, 0])])
  return Buffer.concat([
    PNG_SIGNATURE,
    chunk('IHDR', header),
    chunk('IDAT', deflateSync(pixels)),
    chunk('IEND', Buffer.alloc(0)),
  ])
}

/** Writes the account's Bluesky profile, unchecked as any client may, and returns the CID of its picture. */
export async function setPersona(account, { displayName, picture = drawPicture(), labels = [] }) {
  const { blob } = await account.xrpc('com.atproto.repo.uploadBlob', { body: picture })
  const record = {
    $type: 'app.bsky.actor.profile',
    displayName,
    avatar: blob,
    labels: { $type: 'com.atproto.label.defs#selfLabels', values: labels.map((val) => ({ val })) },
  }
  const body = { repo: account.did, collection: record.$type, rkey: 'self', record, validate: false }
  await account.xrpc('com.atproto.repo.putRecord', { body })
  return blob.ref.$link
}
