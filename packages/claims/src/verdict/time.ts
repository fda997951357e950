// The times in claims and keys. They are compared to the nanosecond, which a Date cannot hold.

/** Nanoseconds since 1970. */
export type Time = bigint

export const SECOND: Time = 1_000_000_000n

const DATETIME = /^(\d{4}-\d\d-\d\dT\d\d:\d\d):([0-5]\d|60)(?:\.(\d+))?(Z|[+-](?:[01]\d|2[0-3]):[0-5]\d)$/
const YEAR_ZERO = Date.parse('0000-01-01T00:00:00Z')

/** Reads a Lexicon `datetime`. A leap second counts as the last instant of the second before it. */
export function parseTime(text: string): Time | undefined {
  const [, minute, second = '', fraction = '', zone] = (text.length <= 64 && DATETIME.exec(text)) || []
  const start = Date.parse(`${minute}:00${zone}`)
  // Engines take days such as the 30th of February, and roll them over.
  const isReal = new Date(`${minute}:00Z`).toJSON()?.startsWith(`${minute}`)
  if (!isReal || zone === '-00:00' || start < YEAR_ZERO) return undefined
  const within = second === '60' ? 60n * SECOND - 1n : BigInt(second + fraction.padEnd(9, '0').slice(0, 9))
  return BigInt(start / 1000) * SECOND + within
}

/** Milliseconds and `Z`. */
export function formatTime(time: Time): string {
  const millisecond = SECOND / 1000n
  const roundedDown = time / millisecond - (time % millisecond < 0n ? 1n : 0n)
  return new Date(Number(roundedDown)).toISOString().replace('+0', '+')
}
