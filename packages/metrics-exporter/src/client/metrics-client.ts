import type { Duration } from '@sluiceway/core';
import type { MetricMessage } from '../collector/type-collector.js';
import type { MetricRecorder } from '../model/definition.js';
import { invalidMetric, type MetricLabels } from '../model/labels.js';
import type { MetricType } from '../model/page.js';
import type { Warn } from '../model/warnings.js';

/** Sends metrics to a collector. No method blocks, throws or rejects. */
export interface MetricsClient {
  counter(name: string, help: string): MetricRecorder;
  gauge(name: string, help: string): MetricRecorder;
  summary(name: string, help: string, options?: { quantiles?: readonly number[] }): MetricRecorder;
  histogram(name: string, help: string, options?: { buckets?: readonly number[] }): MetricRecorder;
  /** A message for a type collector, or any text for a custom collector. */
  send(message: MetricMessage | string): void;
  /** Messages that were invalid, found the queue full, or were not acknowledged. */
  readonly dropped: number;
  /** Tries once to send everything that waits. */
  flush(): Promise<void>;
  /** Sends what waits, for at most `timeout`, by default 5 s, and drops the rest. */
  close(options?: { timeout?: Duration }): Promise<void>;
}

export interface Transport extends Pick<MetricsClient, 'flush' | 'close'> {
  /** Throws if it cannot take the message. */
  take(text: string): void;
}

export type Drop = (count: number, reason: unknown) => void;

/** The half of a client that makes messages. `open` gives the half that carries them. */
export function buildClient(
  labels: MetricLabels,
  warn: Warn,
  open: (drop: Drop) => Transport,
): MetricsClient {
  const hasLabels = Object.keys(labels).length > 0;
  let dropped = 0;
  const drop: Drop = (count, err) => {
    dropped += count;
    warn('Metrics were dropped.', { err, droppedSoFar: dropped });
  };
  const { take, flush, close } = open(drop);

  function encode(message: MetricMessage): string {
    if (!hasLabels) return JSON.stringify(message);
    const own = message.custom_labels as MetricLabels | undefined;
    return JSON.stringify({ ...message, custom_labels: { ...labels, ...own } });
  }

  function send(message: MetricMessage | string): void {
    try {
      const text: unknown = typeof message === 'string' ? message : encode(message);
      // An empty chunk would end the request.
      if (typeof text !== 'string' || text === '') throw invalidMetric('The message is empty.');
      take(text);
    } catch (error) {
      drop(1, error);
    }
  }

  function recorder(type: MetricType, name: string, help: string, opts?: object): MetricRecorder {
    const record = (value: number, keys: MetricLabels | undefined, action?: string): void => {
      // JSON would turn these into null, which removes a gauge's series.
      if (!Number.isFinite(value)) drop(1, `${name} was given a value that is no finite number.`);
      else send({ type, help, name, keys, value, prometheus_exporter_action: action, opts });
    };
    return {
      observe: (value, keys) => record(value, keys),
      increment: (value = 1, keys) => record(value, keys, 'increment'),
      decrement: (value = 1, keys) => record(value, keys, 'decrement'),
      remove(keys): void {
        if (type === 'gauge') send({ type, help, name, keys, value: null });
        else drop(1, `${name} is a ${type}, and only a gauge's series can be removed.`);
      },
    };
  }

  return {
    counter: (name, help) => recorder('counter', name, help),
    gauge: (name, help) => recorder('gauge', name, help),
    summary: (name, help, options) => recorder('summary', name, help, options),
    histogram: (name, help, options) => recorder('histogram', name, help, options),
    send,
    get dropped(): number {
      return dropped;
    },
    flush,
    close,
  };
}
