import { setTimeout as sleep } from 'node:timers/promises'

/** Retries `attempt` until it stops throwing and returns its value. Past the time limit, its last error stands. */
export async function eventually(attempt, { timeout = 20_000 } = {}) {
  const deadline = Date.now() + timeout
  for (;;) {
    try {
      return await attempt()
    } catch (error) {
      if (Date.now() >= deadline) throw error
    }
    await sleep(50)
  }
}
