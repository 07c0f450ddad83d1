import { invalidSetting } from '@sluiceway/core/internal';
import { type Registry, type RegistryContentType, register } from 'prom-client';
import { formatLabels, toTextLabels } from '../model/labels.js';
import {
  boundLabelOf,
  type Family,
  type GaugeMerge,
  type MetricType,
  type Sample,
} from '../model/page.js';

export type AnyRegistry = Registry<RegistryContentType>;

/** A line as prom-client's metrics give it. Its histograms keep all but `le` in `sharedLabels`. */
export interface RegistryValue {
  metricName?: string;
  labels?: Record<string, unknown>;
  sharedLabels?: Record<string, unknown>;
  value: number;
  setAt?: number;
}

export interface RegistryReading {
  name: string;
  help: string;
  type: MetricType;
  aggregator?: string;
  merge?: GaugeMerge;
  values: Iterable<RegistryValue>;
}

interface RegistryMetric {
  get(): Promise<RegistryReading>;
  /** `get` without the copy of every line's labels. */
  getForPromString?(): Promise<RegistryReading>;
}

/** prom-client's global registry, unless another is given. */
export function resolveRegistry(registry: AnyRegistry | undefined, owner: string): AnyRegistry {
  if (registry === undefined) return register;
  if (typeof registry?.registerMetric === 'function') return registry;
  throw invalidSetting(`${owner}: registry`, registry, "use prom-client's Registry");
}

function* samplesOf(reading: RegistryReading, defaults: object | undefined): Generator<Sample> {
  const boundLabel = boundLabelOf(reading.type);
  let shared: object | undefined;
  let labels = '';
  for (const { metricName, labels: own, sharedLabels, value, setAt } of reading.values) {
    if (sharedLabels === undefined || sharedLabels !== shared) {
      shared = sharedLabels;
      const pairs = Object.entries(toTextLabels({ ...defaults, ...own, ...sharedLabels }))
        .filter(([name, text]) => name !== boundLabel && text !== '')
        .sort(([a], [b]) => (a < b ? -1 : 1));
      labels = formatLabels(pairs);
    }
    const bound = boundLabel === undefined ? '' : String(own?.[boundLabel] ?? '');
    yield { suffix: metricName?.slice(reading.name.length) ?? '', labels, bound, value, setAt };
  }
}

/**
 * A registry's metrics, with their labels in one order whichever process made them. Unlike
 * `registry.metrics()`, this leaves the formatting to a reader that can pace itself.
 */
export async function readRegistry(registry: AnyRegistry): Promise<Family[]> {
  const defaults = (registry as { _defaultLabels?: object })._defaultLabels;
  const metrics = registry.getMetricsAsArray() as unknown as RegistryMetric[];
  const readings = await Promise.all(
    metrics.map((metric) => metric.getForPromString?.() ?? metric.get()),
  );
  return readings.map((reading) => {
    const { name, help, type, aggregator } = reading;
    // prom-client's default, `sum`, cannot be told from a choice, and adds up delays and versions.
    const chosen = aggregator === 'max' || aggregator === 'min' ? aggregator : undefined;
    const merge = reading.merge ?? (type === 'gauge' ? chosen : undefined);
    return { name, help, type, merge, samples: samplesOf(reading, defaults) };
  });
}
