import type { MetricMessage } from '../collector/type-collector.js';

/** Makes messages of a body's chunks. */
export interface Splitter {
  chunk(bytes: Buffer, start: number, end: number, whole: boolean): void;
  end(): void;
}

export interface MessageSink {
  message(message: MetricMessage, json: string): void;
  bad(reason: string): void;
}

const OPEN = 123;
const CLOSE = 125;
const QUOTE = 34;
const BACKSLASH = 92;
const SPACE = 32;
// After a colon, an opening bracket or a comma, an object can be part of the message in progress.
const BEFORE_VALUE = [58, 91, 44];

function parse(json: string): MetricMessage | undefined {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}

/**
 * Finds JSON objects in chunks. Senders put one in each, but a proxy may join or cut them, so the
 * others are scanned for their braces. A message that never closes would swallow those after it:
 * a chunk that is a message on its own, with a `type`, therefore always gets through.
 */
export class MessageSplitter implements Splitter {
  readonly #maxBytes: number;
  readonly #sink: MessageSink;
  #depth = 0;
  #inString = false;
  #escaped = false;
  #lastByte = 0;
  #inJunk = false;
  /** The message in progress, one character a byte, for as long as it is within the cap. */
  #pending = '';
  #pendingBytes = 0;
  /** A chunk that is either a message or an object inside the one in progress. */
  #doubtful: [MetricMessage, string] | undefined;

  constructor(maxBytes: number, sink: MessageSink) {
    this.#maxBytes = maxBytes;
    this.#sink = sink;
  }

  chunk(bytes: Buffer, start: number, end: number, whole: boolean): void {
    // A failed parse is slow, so it is tried only where it is likely to work.
    const last = bytes[end - 1] as number;
    if (whole && bytes[start] === OPEN && (last === CLOSE || last <= SPACE)) {
      const json = bytes.toString('utf8', start, end);
      const message = parse(json);
      if (message !== undefined && this.#takeAlone(message, json)) return;
    }
    this.#scan(bytes, start, end);
  }

  end(): void {
    if (this.#depth > 0) this.#giveUp('The message is cut short.');
  }

  #takeAlone(message: MetricMessage, json: string): boolean {
    if (this.#depth > 0) {
      if (typeof message.type !== 'string') return false;
      if (!this.#inString && BEFORE_VALUE.includes(this.#lastByte)) {
        this.#doubtful = [message, json];
        return false;
      }
      this.#giveUp('The message is cut short.');
    }
    this.#inJunk = false;
    this.#sink.message(message, json);
    return true;
  }

  #scan(bytes: Buffer, start: number, end: number): void {
    let from = start;
    for (let at = start; at < end; at++) {
      const byte = bytes[at] as number;
      if (this.#inString) {
        if (this.#escaped) this.#escaped = false;
        else if (byte === BACKSLASH) this.#escaped = true;
        else if (byte === QUOTE) this.#inString = false;
        // No string holds a line end, so a broken line costs no other.
        else if (byte === 10) this.#giveUp('The message is cut short.');
      } else if (byte <= SPACE) {
        continue;
      } else if (byte === OPEN) {
        if (this.#depth > 0 && !BEFORE_VALUE.includes(this.#lastByte)) {
          this.#giveUp('The message is cut short.');
        }
        if (this.#depth++ === 0) from = at;
        this.#inJunk = false;
      } else if (this.#depth === 0) {
        if (!this.#inJunk) this.#sink.bad('A message must be a JSON object.');
        this.#inJunk = true;
      } else if (byte === QUOTE) {
        this.#inString = true;
      } else if (byte === CLOSE && --this.#depth === 0) {
        this.#hold(bytes, from, at + 1);
        this.#finish();
      }
      this.#lastByte = byte;
    }
    if (this.#depth > 0) this.#hold(bytes, from, end);
    // Junk ends with its chunk.
    else this.#inJunk = false;
  }

  #hold(bytes: Buffer, start: number, end: number): void {
    this.#pendingBytes += end - start;
    if (this.#pendingBytes <= this.#maxBytes) this.#pending += bytes.toString('latin1', start, end);
  }

  #finish(): void {
    if (this.#pendingBytes > this.#maxBytes) {
      this.#giveUp(`The message is over ${this.#maxBytes} bytes.`);
      return;
    }
    const json = Buffer.from(this.#pending, 'latin1').toString();
    const message = parse(json);
    if (message === undefined) {
      this.#giveUp('The message is not valid JSON.');
      return;
    }
    this.#reset();
    this.#sink.message(message, json);
  }

  #giveUp(reason: string): void {
    const doubtful = this.#doubtful;
    this.#reset();
    this.#sink.bad(reason);
    if (doubtful !== undefined) this.#sink.message(...doubtful);
  }

  #reset(): void {
    this.#depth = 0;
    this.#inString = false;
    this.#escaped = false;
    this.#pending = '';
    this.#pendingBytes = 0;
    this.#doubtful = undefined;
  }
}
