import { type Logger, SluicewayError } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import type { Metric as PromMetric } from 'prom-client';
import { createBudget, UNLIMITED } from '../model/budget.js';
import type { MetricDefinition } from '../model/definition.js';
import type { MetricLabels } from '../model/labels.js';
import { Metric, type MetricContext } from '../model/metric.js';
import { boundLabelOf } from '../model/page.js';
import { checkPresetLabels } from '../model/settings.js';
import { createWarn, type Warn } from '../model/warnings.js';
import {
  type AnyRegistry,
  type RegistryReading,
  type RegistryValue,
  resolveRegistry,
} from './read-registry.js';

export interface RegistryOptions {
  /** Default: prom-client's global registry, so that your own metrics are on the same page. */
  registry?: AnyRegistry;
  /** On every series that is made here. */
  labels?: MetricLabels;
  /** Label sets. Values for further ones are dropped, and counted. Default 50,000. */
  maxSeries?: number;
  /** Default: warnings on standard error. */
  logger?: Logger;
}

export const REGISTRY_OPTIONS = ['registry', 'labels', 'maxSeries', 'logger'];

function* valuesOf(metric: Metric, name: string): Generator<RegistryValue> {
  const boundLabel = boundLabelOf(metric.type) as string;
  for (const series of metric.live()) {
    for (const { suffix, bound, value, setAt } of series.samples()) {
      const labels = bound === '' ? {} : { [boundLabel]: bound };
      yield { metricName: name + suffix, labels, sharedLabels: series.labels, value, setAt };
    }
  }
}

/** Shows a `Metric` to prom-client as one of its own. */
class Registered {
  /** An OpenMetrics registry rewrites this. */
  name: string;
  readonly type: string;
  readonly help: string;

  constructor(
    private readonly metric: Metric,
    private readonly refresh: () => void,
  ) {
    this.name = metric.name;
    this.type = metric.type;
    this.help = metric.definition.help;
  }

  async getForPromString(): Promise<RegistryReading> {
    this.refresh();
    const { name, help, metric } = this;
    const { merge = metric.type === 'gauge' ? 'process' : undefined } = metric.definition;
    return {
      name,
      help,
      type: metric.type,
      merge,
      // For prom-client's own cluster module, which has neither of these two.
      aggregator: merge === 'process' || merge === 'latest' ? 'max' : (merge ?? 'sum'),
      values: valuesOf(metric, name),
    };
  }

  async get(): Promise<RegistryReading> {
    const reading = await this.getForPromString();
    const values = Array.from(reading.values, ({ metricName, labels, sharedLabels, value }) => ({
      metricName,
      labels: { ...sharedLabels, ...labels },
      value,
    }));
    return { ...reading, values };
  }

  reset(): void {
    for (const series of this.metric.live()) series.clear();
  }
}

/** The metrics that one owner keeps in a prom-client registry, under one cap. */
export class MetricSet {
  readonly registry: AnyRegistry;
  readonly warn: Warn;
  readonly #owner: string;
  readonly #context: MetricContext;
  readonly #metrics = new Map<string, Metric>();

  /** `droppedName` is the counter of values over the cap. */
  constructor(options: RegistryOptions, owner: string, droppedName: string) {
    const { maxSeries = 50_000 } = options;
    this.registry = resolveRegistry(options.registry, owner);
    this.warn = createWarn(options.logger);
    this.#owner = owner;
    const sweep = (): void => {
      for (const metric of this.#metrics.values()) metric.sweep();
    };
    const budget = createBudget(maxSeries, `${owner}: maxSeries`, sweep, () => {
      dropped.increment();
      this.warn('There are too many series, so new ones are dropped.', { maxSeries });
    });
    this.#context = { labels: checkPresetLabels(options.labels, `${owner}: labels`), budget };
    const help = 'Values dropped for the cap on series.';
    const definition = { type: 'counter', help, zero: [{}] } as const;
    const dropped = this.add(droppedName, definition, { context: { budget: UNLIMITED } });
  }

  /** `refresh` is called before each reading. */
  add(
    name: string,
    definition: MetricDefinition,
    {
      refresh,
      context,
    }: { refresh?: (metric: Metric) => void; context?: Partial<MetricContext> } = {},
  ): Metric {
    if (this.registry.getSingleMetric(name) !== undefined) {
      throw new SluicewayError(
        'METRIC_EXISTS',
        `${this.#owner}: the registry already has ${quote(name)}; close what made it, or pass another registry.`,
      );
    }
    const metric = new Metric(name, definition, { ...this.#context, ...context });
    const registered = new Registered(metric, () => this.guard(refresh, metric));
    this.registry.registerMetric(registered as unknown as PromMetric);
    this.#metrics.set(name, metric);
    return metric;
  }

  /** A fault in recording must reach neither the application nor the page. */
  guard<Input>(record: ((input: Input) => void) | undefined, input: Input): void {
    try {
      record?.(input);
    } catch (err) {
      this.warn('A metric could not be recorded.', { err });
    }
  }

  unregister(): void {
    for (const name of this.#metrics.keys()) this.registry.removeSingleMetric(name);
    this.#metrics.clear();
  }
}
