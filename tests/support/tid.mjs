const DIGITS = '234567abcdefghijklmnopqrstuvwxyz'
let micros = 0

/** A TID for the present moment that sorts after every earlier one from this process. */
export function tid() {
  micros = Math.max(micros + 1, Date.now() * 1000)
  const base32 = (BigInt(micros) << 10n).toString(32).padStart(13, '0')
  return base32.replace(/./g, (digit) => DIGITS[Number.parseInt(digit, 32)])
}
