// ATProto's identifiers, and how people write them.

export const CLAIM_COLLECTION = 'dev.keytrace.claim'

const DID = /^did:[a-z]+:[\w.:%-]*[\w.-]$/
const HANDLE = /^(?!.{254})(?:[a-z\d](?:[a-z\d-]{0,61}[a-z\d])?\.)+[a-z](?:[a-z\d-]{0,61}[a-z\d])?$/i
const INVISIBLE = /[\u00ad\u061c\u200b-\u200f\u202a-\u202e\u2060-\u2069\ufeff]/g
/** What may come before an account's name in a link or an at-uri, and then anything may follow it. */
const IN_LINK = /^(?:.*?\/profile\/|at:\/\/)@*([^/?#]*)/i
const BARE = /^(?:https?:\/\/)?@*([^/?#]*)\/?$/i

export function isDid(text: string): boolean {
  return text.length <= 2048 && DID.test(text)
}

export function isHandle(text: string): boolean {
  return HANDLE.test(text)
}

export function isRecordKey(text: string): boolean {
  return /^(?!\.\.?$)[\w.:~-]{1,512}$/.test(text)
}

/** A DID or a handle from what somebody typed: any case, stray spaces, a leading `@`, an at-uri or a profile link. */
export function readActor(input: string): string | undefined {
  const text = String(input)
    .slice(0, 4096)
    .replace(INVISIBLE, '')
    .replace(/^[\s<"'`\u201c]+|[\s>"'`\u201d]+$/g, '')
  const written = (IN_LINK.exec(text) ?? BARE.exec(text))?.[1] ?? ''
  const name = /^did%3a/i.test(written) ? written.replace(/%3a/gi, ':').replace(/%25/g, '%') : written
  const actor = /^did:(plc|web):/i.test(name) ? name.toLowerCase().replace(/%3a/g, '%3A') : name
  if (isDid(actor)) return actor
  const handle = toAscii(name.toLowerCase().replace(/\.$/, ''))
  return isHandle(handle) ? handle : undefined
}

function toAscii(domain: string): string {
  try {
    return /[:@\\]/.test(domain) || isHandle(domain) ? domain : new URL(`https://${domain}`).hostname
  } catch {
    return domain
  }
}
