import { readdirSync, readFileSync } from 'node:fs'
import { Lexicons, parseLexiconDoc } from '@atproto/lexicon'

const FOLDER = new URL('../../lexicons/', import.meta.url)

/** The project's lexicons in the reference validator. Throws if one is malformed or not filed under its NSID. */
export function lexicons() {
  const files = readdirSync(FOLDER, { recursive: true }).filter((file) => file.endsWith('.json'))
  return new Lexicons(files.map(load))
}

function load(file) {
  const doc = parseLexiconDoc(JSON.parse(readFileSync(new URL(file, FOLDER), 'utf8')))
  if (file !== `${doc.id.replaceAll('.', '/')}.json`) throw new Error(`${file} holds ${doc.id}`)
  return doc
}
