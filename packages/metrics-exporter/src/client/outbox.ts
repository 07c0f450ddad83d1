import { type Duration, toMs } from '@sluiceway/core';
import { pause, setLongTimeout } from '@sluiceway/core/internal';
import { invalidMetric } from '../model/labels.js';
import type { Warn } from '../model/warnings.js';
import type { ClientSettings } from './client-settings.js';
import type { Drop, Transport } from './metrics-client.js';
import { postBatch } from './post-batch.js';

const CLOSE_MS = 5000;

/** A bounded queue that is sent in batches, one at a time and in order. */
export function createOutbox(settings: ClientSettings, drop: Drop, warn: Warn): Transport {
  const { maxQueued, maxMessageBytes, intervalMs, host, port } = settings;
  const ended = new AbortController();
  let queue: string[] = [];
  /** Entries before this have been dropped. Shifting a long array would take linear time. */
  let first = 0;
  let timer: NodeJS.Timeout | undefined;
  let sending: Promise<void> | undefined;
  let closing: Promise<void> | undefined;
  let failing = false;

  const waiting = (): number => queue.length - first;

  function takeAll(): string[] {
    const all = queue.slice(first);
    queue = [];
    first = 0;
    return all;
  }

  function trim(): void {
    const excess = waiting() - maxQueued;
    if (excess <= 0) return;
    first += excess;
    if (first >= maxQueued) queue = takeAll();
    drop(excess, `Over ${maxQueued} messages were waiting.`);
  }

  function schedule(): void {
    if (sending !== undefined || closing !== undefined || waiting() === 0) return;
    if (!failing && waiting() >= maxQueued / 4) {
      void sendOnce(true);
    } else if (timer === undefined) {
      // A script that ends waits for one attempt, but not for a collector that is away.
      timer = setTimeout(() => void sendOnce(!failing), intervalMs);
      if (failing) timer.unref();
    }
  }

  async function sendBatch(keepAlive: boolean): Promise<void> {
    let batch: string[] = [];
    const takeBatch = (): string[] => {
      batch = takeAll();
      return batch;
    };
    const result = await postBatch(settings, takeBatch, ended.signal, keepAlive);
    failing = result.status !== 'taken';
    // Sending it again could count it twice.
    if (result.status === 'lost') drop(batch.length, result.reason);
    if (result.status === 'refused') {
      warn('The metrics collector is not taking messages.', { host, port, err: result.reason });
      queue = batch.concat(takeAll());
      trim();
    }
  }

  function sendOnce(keepAlive: boolean): Promise<void> {
    clearTimeout(timer);
    timer = undefined;
    sending ??= sendBatch(keepAlive).then(() => {
      sending = undefined;
      schedule();
    });
    return sending;
  }

  async function flush(): Promise<void> {
    // The attempt in flight may be one that keeps no process alive.
    const release = setLongTimeout(() => {}, 2 * settings.timeoutMs);
    await sending;
    if (waiting() > 0 && !ended.signal.aborted) await sendOnce(true);
    release();
  }

  async function drain(timeoutMs: number): Promise<void> {
    clearTimeout(timer);
    const cancel = setLongTimeout(() => ended.abort(), timeoutMs);
    await flush();
    while (waiting() > 0 && !ended.signal.aborted) {
      await pause(intervalMs, ended.signal);
      await flush();
    }
    cancel();
    const left = takeAll().length;
    if (left > 0) drop(left, 'The client closed before the collector took them.');
  }

  function timeoutOf(timeout: Duration = CLOSE_MS): number {
    try {
      return toMs(timeout, 'close: timeout');
    } catch (err) {
      warn('The default timeout is used for closing.', { err });
      return CLOSE_MS;
    }
  }

  return {
    take(text: string): void {
      if (closing !== undefined) throw invalidMetric('The client is closed.');
      // No character takes more than three bytes, so short messages need no measuring.
      if (text.length * 3 > maxMessageBytes && Buffer.byteLength(text) > maxMessageBytes) {
        throw invalidMetric(`The message is over ${maxMessageBytes} bytes.`);
      }
      queue.push(text);
      trim();
      schedule();
    },
    flush,
    close(options): Promise<void> {
      closing ??= drain(timeoutOf(options?.timeout));
      return closing;
    },
  };
}
