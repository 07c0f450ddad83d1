import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { threadId } from 'node:worker_threads';
import { type Duration, type Logger, toMs } from '@sluiceway/core';
import { checkChoice, checkName } from '@sluiceway/core/internal';
import { GAUGE_MERGES, type GaugeMerge } from '../model/page.js';
import { repeat } from '../model/repeat.js';
import { toTimerMs } from '../model/settings.js';
import { createWarn } from '../model/warnings.js';
import { type AnyRegistry, readRegistry, resolveRegistry } from '../registry/read-registry.js';
import { Differ } from './differ.js';
import { openStore, PLACE_OPTIONS, type SharedMetricsPlace } from './open-store.js';
import type { Batch } from './store.js';

export type ShareMetricsOptions = SharedMetricsPlace & {
  /** Default: prom-client's global registry. */
  registry?: AnyRegistry;
  /** Between reports. A killed process loses what it counted since its last. Default 2 s. */
  interval?: Duration;
  /** How long gauges outlive their process's last report. Default: 30 s, or three intervals. */
  ttl?: Duration;
  /** How gauges are merged, by name. Default `'process'`: one series for each. */
  gauges?: Record<string, GaugeMerge>;
  /** This process's `process_id` label. Default: the host's name and the pid. */
  processId?: string;
  /** Default: warnings on standard error. */
  logger?: Logger;
};

export interface MetricsShare {
  /** Reports now. After a rejection nothing is lost: the next report carries it. */
  flush(): Promise<void>;
  /** Reports a last time and withdraws the gauges. It never rejects. */
  close(): Promise<void>;
}

const OWNER = 'shareMetrics';
export const SHARE_OPTIONS = [
  ...PLACE_OPTIONS,
  'registry',
  'interval',
  'ttl',
  'gauges',
  'processId',
  'logger',
];

/** Adds this process's registry to a page that `serveMetrics({ shared })` serves from any process. */
export function shareMetrics(options: ShareMetricsOptions): MetricsShare {
  const store = openStore(options, OWNER, SHARE_OPTIONS);
  const registry = resolveRegistry(options.registry, OWNER);
  const intervalMs = toTimerMs(options.interval ?? '2s', `${OWNER}: interval`);
  const ttlMs = toMs(options.ttl ?? Math.max(30_000, 3 * intervalMs), `${OWNER}: ttl`, 1);
  const defaultId = `${hostname()}:${process.pid}${threadId === 0 ? '' : `:${threadId}`}`;
  const processId = checkName(options.processId ?? defaultId, `${OWNER}: processId`);
  const merges = new Map(Object.entries(options.gauges ?? {}));
  for (const [name, merge] of merges) checkChoice(merge, `${OWNER}: gauges: ${name}`, GAUGE_MERGES);
  const differ = new Differ(merges);
  const warn = createWarn(options.logger);
  const onError = (err: unknown): void => warn('Metrics could not be shared.', { err });
  const writer = randomUUID();
  let unsent: Batch[] = [];
  let last: Promise<unknown> = Promise.resolve();
  let next: Promise<void> | undefined;
  let closing: Promise<void> | undefined;

  // A batch whose fate is unknown goes again unchanged, so that the store can recognise it.
  async function sendUnsent(): Promise<void> {
    for (let batch = unsent[0]; batch !== undefined; batch = unsent[0]) {
      await store.add(writer, batch);
      unsent.shift();
    }
  }

  async function report(): Promise<void> {
    next = undefined;
    await sendUnsent();
    const { batches, heads, values } = await differ.next(await readRegistry(registry));
    unsent = batches;
    await sendUnsent();
    await store.setGauges(writer, { process: processId, heads, values }, ttlMs);
  }

  function flush(): Promise<void> {
    if (closing !== undefined) return closing;
    next ??= last.then(report);
    last = next.catch(() => {});
    return next;
  }

  function close(): Promise<void> {
    if (closing !== undefined) return closing;
    process.off('beforeExit', close);
    withdraw?.();
    void repeater.stop();
    closing = flush()
      .then(() => store.leave(writer))
      .catch(onError);
    return closing;
  }

  const repeater = repeat(intervalMs, flush, onError);
  const withdraw = options.redis?.onClose(close);
  process.once('beforeExit', close);
  return { flush, close };
}
