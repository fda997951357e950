// Looking into a server's SQLite file behind its back.
import { join } from 'node:path'
import { DatabaseSync } from 'node:sqlite'

export function query(server, sql) {
  const database = new DatabaseSync(join(server.dataDir, 'selfsame.db'), { readOnly: true, timeout: 5000 })
  try {
    return database.prepare(sql).all()
  } finally {
    database.close()
  }
}

/** The names of the tables in which some text matches the pattern. */
export function tablesMentioning(server, pattern) {
  const names = query(server, "SELECT name FROM sqlite_schema WHERE type = 'table'").map(({ name }) => name)
  return names.filter((name) => pattern.test(JSON.stringify(query(server, `SELECT * FROM ${name}`))))
}
