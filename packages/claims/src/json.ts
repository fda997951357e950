// Reading strangers' JSON. What the Rust library cannot parse is refused here too, so that the two agree.

import { utf8 } from './verdict/encoding.js'

export type JsonObject = Record<string, unknown>

const MAX_DEPTH = 127
const RESERVED_KEY = '$serde_json::private::'
/** A string and its colon if it is a key, a bracket, or a number. */
const TOKEN = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[[\]{}]|\d[\d.eE+-]*/g
const LONE_SURROGATE = /[\ud800-\udfff]/u

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

export function objectIn(value: unknown): JsonObject {
  return isObject(value) ? value : {}
}

export function listIn(value: unknown): unknown[] {
  return Array.isArray(value) ? value : []
}

export function textIn(value: unknown): string {
  return typeof value === 'string' ? value : ''
}

export function isAbsent(value: unknown): boolean {
  return value === undefined || value === null
}

/** Takes valid JSON. Says whether it is free of deep nesting, broken Unicode, huge numbers and reserved keys. */
function isPortable(json: string): boolean {
  let depth = 0
  for (const [token, quoted, colon] of json.matchAll(TOKEN)) {
    if (quoted) {
      const text: string = JSON.parse(quoted)
      if (LONE_SURROGATE.test(text) || (colon && text.startsWith(RESERVED_KEY))) return false
    }
    if (token === '[' || token === '{') depth++
    if (token === ']' || token === '}') depth--
    if (depth > MAX_DEPTH || Number(token) === Infinity) return false
  }
  return true
}

export function tryParse(json: string): unknown {
  try {
    return JSON.parse(json)
  } catch {
    return undefined
  }
}

/** Whether a value has JSON that is portable, and of at most `maxBytes`. */
export function isSound(value: unknown, maxBytes: number): boolean {
  try {
    // A number that was too large to parse would be written as null, so it becomes text that is refused.
    const json = JSON.stringify(value, (_, inner) => (inner === Infinity || inner === -Infinity ? '\ud800' : inner))
    return json.length <= maxBytes && utf8(json).length <= maxBytes && isPortable(json)
  } catch {
    return false
  }
}

export function parseObject(json: string): JsonObject | undefined {
  const value = tryParse(json)
  return isObject(value) && isPortable(json) ? value : undefined
}

/** Reads a flat object of strings. It goes by the text, since parsing hides a value whose key comes again. */
export function parseStrings(json: string): Map<string, string> | undefined {
  const value = parseObject(json)
  const isFlat = value && /^\s*{[\s,]*}\s*$/.test(json.replace(TOKEN, (token, quoted) => (quoted ? '' : token)))
  return isFlat ? new Map(Object.entries(value as Record<string, string>)) : undefined
}
