import type { ExactValue } from '../values/exact-value.js';
import { postgresInput } from '../values/write-exact.js';

const ESCAPES: Record<string, string> = { '\\': '\\\\', '\t': '\\t', '\n': '\\n', '\r': '\\r' };
const [TAB, NEWLINE, SPACE, BACKSLASH, LAST_ASCII] = [9, 10, 32, 92, 126];
// Beyond this, a call into the native encoder is faster than copying characters here.
const MAX_SHORT_TEXT = 64;
// A character is at most three bytes, or two when escaped.
const MAX_BYTES_PER_CHARACTER = 3;

/** Writes COPY's text format straight into bytes, so that a large batch makes no garbage. */
export class CopyWriter {
  #bytes = Buffer.allocUnsafe(2 ** 16);
  length = 0;

  cell(value: ExactValue, endsRow: boolean): void {
    const text = value === null ? '\\N' : postgresInput(value);
    const needed = this.length + text.length * MAX_BYTES_PER_CHARACTER + 1;
    if (needed > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(needed, this.#bytes.length * 4));
      this.#bytes.copy(larger, 0, 0, this.length);
      this.#bytes = larger;
    }
    if (!this.#writePlain(text)) {
      const escaped =
        value === null ? text : text.replace(/[\\\t\n\r]/g, (c) => ESCAPES[c] as string);
      this.length += this.#bytes.write(escaped, this.length);
    }
    this.#bytes[this.length++] = endsRow ? NEWLINE : TAB;
  }

  end(): Buffer {
    return this.#bytes.subarray(0, this.length);
  }

  /** Takes short ASCII text that needs no escapes, which most cells are. */
  #writePlain(text: string): boolean {
    if (text.length > MAX_SHORT_TEXT) return false;
    const bytes = this.#bytes;
    let at = this.length;
    for (let index = 0; index < text.length; index++) {
      const code = text.charCodeAt(index);
      if (code < SPACE || code > LAST_ASCII || code === BACKSLASH) return false;
      bytes[at++] = code;
    }
    this.length = at;
    return true;
  }
}
