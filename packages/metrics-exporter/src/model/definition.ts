import { type Duration, toMs } from '@sluiceway/core';
import { checkChoice, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import { isMetricName, isRecord, type MetricLabels } from './labels.js';
import { GAUGE_MERGES, type GaugeMerge, type MetricType } from './page.js';

/** A metric as data. */
export interface MetricDefinition {
  /** A `distribution` is a summary, or a histogram in a collector's histogram mode. */
  type: MetricType | 'distribution';
  help: string;
  /** A histogram's upper bounds, at most 100. Default 0.005 to 10. */
  buckets?: readonly number[];
  /** A summary's. Default 0.99, 0.9, 0.5, 0.1 and 0.01. */
  quantiles?: readonly number[];
  /** Label sets that are on the page, at zero, before anything is recorded. */
  zero?: readonly MetricLabels[];
  /** A series expires this long after it was last recorded. Default: never. */
  ttl?: Duration;
  /** What becomes of an expired series. Default `'remove'`. */
  onExpiry?: 'remove' | 'zero';
  /** A collector prints, after a gauge's value, when it was set. Default false. */
  timestamp?: boolean;
  /** For a gauge in a shared registry. Default `'process'`. */
  merge?: GaugeMerge;
}

/** Records into one metric. */
export interface MetricRecorder {
  /** Adds to a counter, sets a gauge, or gives a summary or histogram a sample. */
  observe(value: number, labels?: MetricLabels): void;
  /** For counters and gauges. Default 1. */
  increment(value?: number, labels?: MetricLabels): void;
  decrement(value?: number, labels?: MetricLabels): void;
  /** Takes a gauge's series off the page. */
  remove(labels?: MetricLabels): void;
}

const TYPES = ['counter', 'gauge', 'summary', 'histogram', 'distribution'] as const;
const FIELDS = 'type help buckets quantiles zero ttl onExpiry timestamp merge'.split(' ');
const MAX_BOUNDS = 100;

function checkBounds(bounds: unknown, setting: string, min: number, max: number): void {
  if (bounds === undefined) return;
  const fits = (bound: unknown): boolean =>
    typeof bound === 'number' && bound >= min && bound <= max;
  if (Array.isArray(bounds) && bounds.length <= MAX_BOUNDS && bounds.every(fits)) return;
  const range = max === 1 ? 'numbers from 0 to 1' : 'finite numbers';
  throw invalidSetting(setting, bounds, `use a list of at most ${MAX_BOUNDS} ${range}`);
}

export function checkDefinition(name: string, definition: MetricDefinition, owner: string): void {
  if (!isMetricName(name)) {
    const fix = 'use up to 255 letters, digits and "_", with no digit first';
    throw invalidSetting(`${owner}: a metric's name`, name, fix);
  }
  const metric = `${owner}: ${name}`;
  checkOptions(definition, metric, FIELDS);
  const { type, help, zero, ttl, onExpiry, merge } = definition;
  checkChoice(type, `${metric}: type`, TYPES);
  if (typeof help !== 'string') throw invalidSetting(`${metric}: help`, help, 'use text');
  checkBounds(definition.buckets, `${metric}: buckets`, -Number.MAX_VALUE, Number.MAX_VALUE);
  checkBounds(definition.quantiles, `${metric}: quantiles`, 0, 1);
  if (zero !== undefined && !(Array.isArray(zero) && zero.every(isRecord))) {
    throw invalidSetting(`${metric}: zero`, zero, 'use a list of label objects');
  }
  if (ttl !== undefined) toMs(ttl, `${metric}: ttl`, 1);
  if (onExpiry !== undefined) checkChoice(onExpiry, `${metric}: onExpiry`, ['remove', 'zero']);
  if (merge !== undefined) checkChoice(merge, `${metric}: merge`, GAUGE_MERGES);
}

export function checkDefinitions(metrics: Record<string, MetricDefinition>, setting: string): void {
  if (!isRecord(metrics)) {
    throw invalidSetting(setting, metrics, 'use an object of names and definitions');
  }
  for (const [name, definition] of Object.entries(metrics)) {
    checkDefinition(name, definition, setting);
  }
}
