// Copy buttons, the filter for services, and live progress. Every page works without this file.

/** @typedef {{step: string, success: boolean, detail?: string, error?: string}} Step */

for (const button of document.querySelectorAll('button[data-copy]')) {
  if (!(button instanceof HTMLButtonElement) || !navigator.clipboard) continue
  button.hidden = false
  button.addEventListener('click', async () => {
    await navigator.clipboard.writeText(document.getElementById(button.dataset.copy ?? '')?.textContent ?? '')
    button.textContent = 'Copied'
    setTimeout(() => {
      button.textContent = 'Copy'
    }, 2000)
  })
}

const filter = document.getElementById('filter')
if (filter instanceof HTMLInputElement) {
  filter.addEventListener('input', () => {
    const wanted = filter.value.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '')
    const tiles = [...document.querySelectorAll('li[data-names]')]
    for (const tile of tiles) tile.toggleAttribute('hidden', !tile.getAttribute('data-names')?.includes(wanted))
    const isAnyShown = tiles.some((tile) => !tile.hasAttribute('hidden'))
    document.getElementById('no-service')?.toggleAttribute('hidden', isAnyShown)
  })
}

// The server refuses these too, but a private key should not leave the browser, and a large file takes long to.
const key = document.querySelector('textarea[data-public-key]')
if (key instanceof HTMLTextAreaElement) {
  key.addEventListener('input', () => {
    const isPrivate = /PRIVATE KEY|PuTTY-User-Key-File/.test(key.value)
    key.setCustomValidity(isPrivate ? 'That is a private key, and must never be shared. Paste the public one.' : '')
  })
}
const upload = document.querySelector('input[data-max-bytes]')
if (upload instanceof HTMLInputElement) {
  upload.addEventListener('change', () => {
    const isTooLarge = (upload.files?.[0]?.size ?? 0) > Number(upload.dataset.maxBytes)
    upload.setCustomValidity(isTooLarge ? 'That file is too large. From an X archive, give only following.js.' : '')
  })
}

const form = document.querySelector('form[data-live]')
const outcome = document.getElementById('outcome')
if (form instanceof HTMLFormElement && outcome) {
  form.addEventListener('submit', async (event) => {
    event.preventDefault()
    if (form.ariaBusy === 'true') return
    form.ariaBusy = 'true'
    // If anything goes wrong, the plain form brings up a page that says what.
    await follow(form, event.submitter, outcome).catch(() => form.submit())
    form.ariaBusy = 'false'
  })
}

/**
 * Sends the form, shows each step as it ends, and then the server's account of the whole.
 * @param {HTMLFormElement} form
 * @param {HTMLElement | null} button The one that sent it.
 * @param {HTMLElement} outcome
 * @returns {Promise<void>}
 */
async function follow(form, button, outcome) {
  const fields = new FormData(form, button)
  const hasFile = form.enctype === 'multipart/form-data'
  const body = hasFile ? fields : new URLSearchParams([...fields].map(([name, value]) => [name, String(value)]))
  const steps = Object.assign(document.createElement('ol'), { className: 'steps working' })
  const bar = Object.assign(document.createElement('progress'), { ariaLabel: 'Accounts looked up' })
  const count = Object.assign(document.createElement('p'), { className: 'soft', textContent: 'Sending the list…' })
  outcome.replaceChildren(...(hasFile ? [bar, count] : [steps]))
  const response = await fetch(form.action, { method: 'POST', body, headers: { accept: 'application/x-ndjson' } })
  if (!response.ok || !response.body) throw new Error(response.statusText)

  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader()
  let rest = ''
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = chunk.value.split('\n')
    lines[0] = rest + lines[0]
    rest = lines.pop() ?? ''
    for (const line of lines) {
      /** @type {Step | {done: number, total: number} | {html: string}} */
      const message = JSON.parse(line)
      if ('html' in message) {
        outcome.innerHTML = message.html
        return outcome.scrollIntoView({ block: hasFile ? 'start' : 'nearest' })
      }
      if ('total' in message) {
        Object.assign(bar, { max: message.total, value: message.done })
        count.textContent = `Looked up ${message.done} of ${message.total}`
        continue
      }
      const text = { className: message.success ? 'passed' : 'failed', textContent: message.detail ?? message.error }
      steps.append(Object.assign(document.createElement('li'), text))
    }
  }
  throw new Error('the reply was cut short')
}
