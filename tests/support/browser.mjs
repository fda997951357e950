import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import axe from 'axe-core'
import { chromium } from 'playwright-core'

const FIND_BROWSER = fileURLToPath(new URL('find-browser', import.meta.url))

/** Starts Chromium with no way out but loopback. `args` may map more names to it. */
export function launchBrowser({ rules = '', args = [] } = {}) {
  return chromium.launch({
    executablePath: execFileSync(FIND_BROWSER, { encoding: 'utf8' }).trim(),
    args: [
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
      '--no-first-run',
      '--disable-quic',
      `--host-resolver-rules=${rules}MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1`,
      ...args,
    ],
  })
}

export const press = (page, name) => page.getByRole('button', { name, exact: true }).click()

/** From our sign-in form, through the PDS's own pages, and back. */
export async function signIn(page, account, { typed = account.handle, answer = 'Authorize' } = {}) {
  const { origin } = new URL(page.url())
  await page.getByLabel('Your handle or DID').fill(typed)
  await press(page, 'Continue')
  await page.fill('input[name=password]', account.password)
  await press(page, 'Sign in')
  await press(page, answer)
  await page.waitForURL((url) => url.origin === origin)
}

/**
 * Holds the page to axe-core's rules, wide and light and then narrow and dark, with everything unfolded.
 * With SCREENSHOTS naming a folder, it saves both views there.
 */
export async function inspect(page, name) {
  await page.evaluate(axe.source)
  const fold = (open) =>
    page.$$eval('details', (all, open) => all.map((details) => details.toggleAttribute('open', open)), open)
  for (const [width, colorScheme] of [
    [360, 'dark'],
    [1100, 'light'],
  ]) {
    await page.setViewportSize({ width, height: 720 })
    await page.emulateMedia({ colorScheme })
    if (process.env.SCREENSHOTS)
      await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${colorScheme}.png`), fullPage: true })
    await fold(true)
    const { violations } = await page.evaluate(() => window.axe.run())
    assert.deepEqual(
      violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`),
      [],
      `${name}, ${colorScheme}`,
    )
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), width, `${name} scrolls sideways`)
    await fold(false)
  }
}
