// Several subclasses override one method. Each may have a few calls under way, but two subclasses
// must never run at once, and a busy one must not starve the others.

import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { Gate } from 'libgate'

class Exporter {
  static #turns = new Gate({ name: 'exporters' })

  export(document) {
    const { name, limit } = this.constructor
    return Exporter.#turns.group(name, { limit }).run(() => this.write(document))
  }
}

const running = []
const peaks = {}

async function pretendToWrite(format) {
  running.push(format)
  assert.deepEqual(new Set(running), new Set([format]), 'two formats overlapped')
  peaks[format] = Math.max(peaks[format] ?? 0, running.length)
  await sleep(2)
  running.pop()
}

class PdfExporter extends Exporter {
  static limit = 1
  write = () => pretendToWrite('pdf')
}

class HtmlExporter extends Exporter {
  static limit = 2
  write = () => pretendToWrite('html')
}

class TextExporter extends Exporter {
  static limit = 4
  write = () => pretendToWrite('text')
}

const exporters = [new PdfExporter(), new HtmlExporter(), new TextExporter()]
await Promise.all(Array.from({ length: 30 }, (_, page) => exporters[page % 3].export(page)))

assert.deepEqual(peaks, { pdf: 1, html: 2, text: 4 })
console.log('most at once:', peaks)
