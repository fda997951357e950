import assert from 'node:assert/strict'
import { eventually } from './eventually.mjs'
import { allPages } from './xrpc.mjs'

/** A reader of the feed of changes, over plain HTTP. */
export function keepCopy() {
  const copy = {
    matches: new Map(),
    cursor: '',

    /** Applies one page, and returns its changes. */
    async read(server, params) {
      const { status, json, text } = await server.get(
        `/api/changes?${new URLSearchParams({ cursor: copy.cursor, ...params })}`,
      )
      assert.equal(status, 200, text)
      for (const change of json.changes) {
        if (change.op === 'put') copy.matches.set(change.match.claim, change.match)
        else copy.matches.delete(change.claim)
      }
      copy.cursor = json.cursor
      return json.changes
    },

    /** Reads until it has these subjects, and holds just the matches that the server lists. */
    becomes: (server, subjects) =>
      eventually(async () => {
        while ((await copy.read(server, { limit: 7 })).length > 0);
        const list = (cursor = '') => server.get(`/api/recent?limit=100&cursor=${cursor}`).then(({ json }) => json)
        const listed = await allPages('claims', list)
        assert.deepEqual(copy.matches, new Map(listed.map((match) => [match.claim, match])))
        assert.deepEqual(listed.map(({ subject }) => subject).sort(), subjects)
      }),
  }
  return copy
}
