import { SluicewayError } from '@sluiceway/core';

/** Bytes of one chunk. `whole` is false for the pieces of a chunk that is over the cap or cut off. */
export type OnChunk = (bytes: Buffer, start: number, end: number, whole: boolean) => void;

const CR = 13;
const LF = 10;
const MAX_LINE_BYTES = 8192;

function hexValue(byte: number): number {
  if (byte >= 48 && byte <= 57) return byte - 48;
  const lower = byte | 32;
  return lower >= 97 && lower <= 102 ? lower - 87 : -1;
}

function badFraming(): SluicewayError {
  return new SluicewayError('BAD_FRAMING', "The request's chunked encoding is broken.");
}

/**
 * Decodes a request's body into the chunks that the sender wrote, however the network cut them.
 * node:http loses those boundaries, and in this protocol they are the only delimiter.
 */
export class BodyReader {
  readonly #chunked: boolean;
  readonly #maxBytes: number;
  readonly #onChunk: OnChunk;
  #state: 'size' | 'extension' | 'data' | 'data-end' | 'trailer' | 'done' = 'size';
  #size = 0;
  #left = 0;
  #lineBytes = 0;
  /** The start of a chunk, or of a piece of one, whose end has not arrived. */
  #held: Buffer | undefined;
  #heldBytes = 0;

  /** A body with a `length` counts as one chunk. */
  constructor(length: number | undefined, maxBytes: number, onChunk: OnChunk) {
    this.#chunked = length === undefined;
    this.#maxBytes = maxBytes;
    this.#onChunk = onChunk;
    if (length === undefined) return;
    this.#size = length;
    this.#left = length;
    this.#state = length === 0 ? 'done' : 'data';
  }

  get done(): boolean {
    return this.#state === 'done';
  }

  /** Throws `BAD_FRAMING`, after which nothing more can be read. */
  write(bytes: Buffer): void {
    let at = 0;
    while (at < bytes.length && this.#state !== 'done') {
      if (this.#state === 'data') at = this.#readData(bytes, at);
      else this.#readFraming(bytes[at++] as number);
    }
  }

  /** The sender has gone: gives up what has arrived of the last chunk. */
  end(): void {
    const held = this.#held;
    this.#held = undefined;
    this.#state = 'done';
    if (held !== undefined) this.#onChunk(held, 0, this.#heldBytes, false);
  }

  #readData(bytes: Buffer, start: number): number {
    const wanted = Math.min(this.#left, this.#maxBytes - this.#heldBytes);
    const end = Math.min(start + wanted, bytes.length);
    const whole = this.#size <= this.#maxBytes;
    this.#left -= end - start;
    if (this.#left === 0) this.#state = this.#chunked ? 'data-end' : 'done';
    if (this.#held === undefined && end - start === wanted) {
      this.#onChunk(bytes, start, end, whole);
      return end;
    }
    this.#held ??= Buffer.allocUnsafe(wanted);
    this.#heldBytes += bytes.copy(this.#held, this.#heldBytes, start, end);
    if (this.#heldBytes === this.#held.length) {
      const held = this.#held;
      this.#held = undefined;
      this.#heldBytes = 0;
      this.#onChunk(held, 0, held.length, whole);
    }
    return end;
  }

  #readFraming(byte: number): void {
    if (byte === CR) return;
    if (byte === LF) {
      this.#endLine();
      return;
    }
    if (this.#state === 'data-end' || ++this.#lineBytes > MAX_LINE_BYTES) throw badFraming();
    if (this.#state !== 'size') return;
    const digit = hexValue(byte);
    if (digit >= 0 && this.#lineBytes <= 12) this.#size = this.#size * 16 + digit;
    else if (this.#lineBytes > 1 && (byte === 59 || byte === 32)) this.#state = 'extension';
    else throw badFraming();
  }

  #endLine(): void {
    const empty = this.#lineBytes === 0;
    this.#lineBytes = 0;
    if (this.#state === 'data-end') {
      this.#size = 0;
      this.#state = 'size';
    } else if (this.#state === 'trailer') {
      if (empty) this.#state = 'done';
    } else {
      if (empty) throw badFraming();
      this.#left = this.#size;
      this.#state = this.#size === 0 ? 'trailer' : 'data';
    }
  }
}
