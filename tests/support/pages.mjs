import assert from 'node:assert/strict'

/** Opens `path` in a browser context of its own. The test fails if a page breaks its policy or asks another host. */
export async function openPage(t, browser, server, path, options) {
  const context = await browser.newContext({ locale: 'en-US', baseURL: server.url, ...options })
  const [page, faults] = [await context.newPage(), []]
  const ours = () => page.url().startsWith(server.url)
  page.on('console', (message) => ours() && /Content Security/.test(message.text()) && faults.push(message.text()))
  page.on('pageerror', (error) => ours() && faults.push(error.message))
  page.on(
    'request',
    (request) => /^http:\/\/(127.0.0.1|localhost):|^data:/.test(request.url()) || faults.push(request.url()),
  )
  t.after(async () => {
    await context.close()
    assert.deepEqual(faults, [])
  })
  await page.goto(path)
  return page
}

export const sees = (page, text) => page.getByText(text).first().waitFor()
export const unfold = (page, text) => page.getByText(text).first().click()
