import { createLogger } from '@sluiceway/core';
import { buildClient, type MetricsClient } from './client/metrics-client.js';
import { createMetricsCollector, type MetricsCollectorOptions } from './collector/collector.js';
import type { MetricMessage } from './collector/type-collector.js';
import { invalidMetric, type MetricLabels, toTextLabels } from './model/labels.js';
import { createWarn } from './model/warnings.js';

export interface ParsedSample {
  /** With its suffix, such as `_bucket`. */
  name: string;
  labels: Record<string, string>;
  value: number;
  timestamp?: number;
}

export interface ParsedMetrics {
  readonly text: string;
  readonly samples: ParsedSample[];
  /** The samples of this name that have at least these labels. */
  find(name: string, labels?: MetricLabels): ParsedSample[];
  /** The one such sample's value, or undefined for none. Throws if there are several. */
  value(name: string, labels?: MetricLabels): number | undefined;
}

export interface RecordingMetricsClient extends MetricsClient {
  /** As a collector would receive them. Text that is not JSON is kept as `{ text }`. */
  readonly messages: MetricMessage[];
}

const LINE = /^([a-zA-Z_:][\w:]*)(?:\{((?:\w+="(?:[^"\\]|\\.)*",?)*)\})? (\S+)(?: (\d+))?$/s;
const LABEL = /(\w+)="((?:[^"\\]|\\.)*)"/gs;

function parseLine(line: string): ParsedSample {
  const [, name, pairs = '', value = '', timestamp] = LINE.exec(line) ?? [];
  if (name === undefined) throw invalidMetric(`This is no sample: ${line}`);
  const labels = Array.from(pairs.matchAll(LABEL), ([, label, text = '']) => [
    label,
    text.replace(/\\(.)/gs, (_, character) => (character === 'n' ? '\n' : character)),
  ]);
  return {
    name,
    labels: Object.fromEntries(labels),
    value: Number(value.replace('Inf', 'Infinity')),
    ...(timestamp && { timestamp: Number(timestamp) }),
  };
}

/** Reads a page in Prometheus's text format. Throws at a line that is not valid. */
export function parseMetrics(text: string): ParsedMetrics {
  const lines = text.split('\n').filter((line) => line !== '' && !line.startsWith('#'));
  const samples = lines.map(parseLine);
  const find = (name: string, labels: MetricLabels = {}): ParsedSample[] => {
    const wanted = Object.entries(toTextLabels(labels));
    return samples.filter(
      (sample) =>
        sample.name === name &&
        wanted.every(([label, value]) => (sample.labels[label] ?? '') === value),
    );
  };
  return {
    text,
    samples,
    find,
    value(name, labels): number | undefined {
      const found = find(name, labels);
      if (found.length > 1) throw invalidMetric(`${found.length} samples of ${name} match.`);
      return found[0]?.value;
    },
  };
}

/** For the sending end: a client that keeps its messages, and sends nothing. */
export function createRecordingClient(labels: MetricLabels = {}): RecordingMetricsClient {
  const messages: MetricMessage[] = [];
  const client = buildClient(labels, createWarn(createLogger()), () => ({
    take(text): void {
      try {
        messages.push(JSON.parse(text));
      } catch {
        messages.push({ text });
      }
    },
    flush: async () => {},
    close: async () => {},
  }));
  return Object.assign(client, { messages });
}

/** For the collecting end: the page that a new collector makes of the messages. A bad one rejects. */
export async function collectMessages(
  messages: readonly MetricMessage[],
  options: MetricsCollectorOptions = {},
): Promise<ParsedMetrics> {
  const collector = createMetricsCollector(options);
  for (const message of messages) collector.process(JSON.stringify(message));
  return parseMetrics(await collector.metricsText());
}
