import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { toError } from '@sluiceway/core/internal';
import { Collector, type MetricsCollector } from '../collector/collector.js';
import type { Warn } from '../model/warnings.js';
import { BodyReader } from './body-reader.js';
import { MessageSplitter, type Splitter } from './message-splitter.js';
import { sendText } from './respond.js';

/** Takes in the bodies of `/send-metrics`, and counts what it sees. */
export class Intake {
  /** The bad ones included. */
  messages = 0;
  bad = 0;
  sessions = 0;
  open = 0;

  constructor(
    private readonly collector: MetricsCollector,
    private readonly maxBytes: number,
    private readonly warn: Warn,
  ) {}

  /** Applies each message as it arrives, and keeps them if the sender vanishes. */
  receive(request: IncomingMessage, response: ServerResponse, socket: Socket): void {
    const { 'transfer-encoding': encoding, 'content-length': length = 0 } = request.headers;
    const splitter = this.#createSplitter();
    const body = new BodyReader(
      encoding === undefined ? Number(length) : undefined,
      this.maxBytes,
      splitter.chunk.bind(splitter),
    );
    this.sessions++;
    this.open++;

    const finish = (status: number, text: string): void => {
      socket.off('data', read).off('end', cutOff).off('close', cutOff);
      this.open--;
      body.end();
      splitter.end();
      sendText(response, status, text);
    };
    const cutOff = (): void => finish(400, 'The body was cut short.');
    const read = (bytes: Buffer): void => {
      try {
        body.write(bytes);
      } catch (error) {
        this.#refuse(toError(error).message);
        finish(400, toError(error).message);
        return;
      }
      if (body.done) {
        finish(200, 'OK');
        return;
      }
      // One read a turn, so that a fast sender keeps neither the others nor a scrape waiting.
      socket.pause();
      setImmediate(() => socket.resume());
    };
    if (body.done) finish(200, 'OK');
    else if (socket.destroyed || socket.readableEnded) cutOff();
    else socket.on('data', read).once('end', cutOff).once('close', cutOff).resume();
  }

  #createSplitter(): Splitter {
    const { collector } = this;
    if (!(collector instanceof Collector)) return this.#createTextSplitter();
    return new MessageSplitter(this.maxBytes, {
      bad: (reason) => this.#refuse(reason),
      message: (message, json) => {
        try {
          collector.accept(message, json);
          this.messages++;
        } catch (error) {
          this.#refuse(toError(error).message);
        }
      },
    });
  }

  /** A custom collector may be sent any text, so for it each chunk is a message. */
  #createTextSplitter(): Splitter {
    let skipping = false;
    const refuse = (error: unknown): void => this.#refuse(toError(error).message, 0);
    return {
      chunk: (bytes, start, end, whole) => {
        if (!whole) {
          if (!skipping) this.#refuse(`The message is cut short or over ${this.maxBytes} bytes.`);
          skipping = end - start === this.maxBytes;
          return;
        }
        skipping = false;
        this.messages++;
        try {
          const result: unknown = this.collector.process(bytes.toString('utf8', start, end));
          if (result instanceof Promise) result.catch(refuse);
        } catch (error) {
          refuse(error);
        }
      },
      end: () => {},
    };
  }

  #refuse(reason: string, uncounted = 1): void {
    this.messages += uncounted;
    this.bad++;
    this.warn('A bad message was skipped.', { reason, skippedSoFar: this.bad });
  }
}
