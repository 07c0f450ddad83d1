import { type Logger, toMs } from '@sluiceway/core';
import { checkOptions, invalidSetting, quote } from '@sluiceway/core/internal';
import { createBudget } from '../model/budget.js';
import type { MetricDefinition } from '../model/definition.js';
import { invalidMetric, isRecord, type MetricLabels } from '../model/labels.js';
import { Metric, type MetricContext, typeOf } from '../model/metric.js';
import { type Family, type MetricType, renderText } from '../model/page.js';
import { checkPrefix, checkPresetLabels } from '../model/settings.js';
import { createWarn, type Warn } from '../model/warnings.js';
import { applyCustomMessage, definitionIn, spellingsIn } from './custom-messages.js';
import { EVENT_TYPES } from './event-types.js';
import { SNAPSHOT_TYPES } from './snapshot-types.js';
import { checkTypeCollector, type MetricMessage, type TypeCollector } from './type-collector.js';

/** Takes messages and gives a page. Write your own to replace the whole collector. */
export interface MetricsCollector {
  /** Takes one message as it was sent. Throws if it is bad. */
  process(message: string): void;
  /** The page, in Prometheus's text format. */
  metricsText(): string | Promise<string>;
}

export interface MetricsCollectorOptions {
  /** Before every name. Default: none. */
  prefix?: string;
  /** On every series that has no label of that name itself. */
  labels?: MetricLabels;
  /** Built-in durations become histograms in place of summaries. Default false. */
  histogram?: boolean;
  /** Further message types, or replacements for built-in ones. */
  typeCollectors?: readonly TypeCollector[];
  /** Label sets, over all metrics. Values for further ones are dropped. Default 200,000. */
  maxSeries?: number;
  /** Default: warnings on standard error. */
  logger?: Logger;
}

export const COLLECTOR_OPTIONS = 'prefix labels histogram typeCollectors maxSeries logger'.split(
  ' ',
);

/** How Ruby prints two of the default buckets. */
export const RUBY_SPELLINGS: ReadonlyMap<number, string> = new Map([
  [5, '5.0'],
  [10, '10.0'],
]);

const MAX_NAMES = 10_000;

interface Route {
  collector: TypeCollector;
  /** Made at the type's first message, so that its names are free for others until then. */
  metrics?: Record<string, Metric>;
  idleMs: number | undefined;
  heardAt: number;
}

function linesOf(name: string, type: MetricType): string[] {
  if (type === 'counter' || type === 'gauge') return [name];
  return [
    name,
    `${name}_sum`,
    `${name}_count`,
    ...(type === 'histogram' ? [`${name}_bucket`] : []),
  ];
}

export class Collector implements MetricsCollector {
  readonly prefix: string;
  readonly context: MetricContext;
  /** Values that found no room for their series. */
  dropped = 0;
  readonly #warn: Warn;
  readonly #reserved: readonly string[];
  readonly #routes = new Map<unknown, Route>();
  readonly #metrics = new Map<unknown, Metric>();
  /** The metric behind each name that a line of the page can have. */
  readonly #owners = new Map<string, string>();

  constructor(options: MetricsCollectorOptions, owner: string, reserved: readonly string[] = []) {
    const { typeCollectors = [], maxSeries = 200_000 } = options;
    this.prefix = checkPrefix(options.prefix ?? '', `${owner}: prefix`);
    this.#warn = createWarn(options.logger);
    this.#reserved = reserved;
    const refused = (): void => {
      this.dropped++;
      this.#warn('The collector is full, so new series are dropped.', { maxSeries });
    };
    this.context = {
      labels: checkPresetLabels(options.labels, `${owner}: labels`),
      budget: createBudget(maxSeries, `${owner}: maxSeries`, () => this.#sweep(), refused),
      histogram: options.histogram,
    };
    if (!Array.isArray(typeCollectors)) {
      throw invalidSetting(`${owner}: typeCollectors`, typeCollectors, 'use a list');
    }
    for (const collector of [...EVENT_TYPES, ...SNAPSHOT_TYPES, ...typeCollectors]) {
      checkTypeCollector(collector);
      const { idleTimeout } = collector;
      const idleMs = idleTimeout === undefined ? undefined : toMs(idleTimeout, 'idleTimeout');
      this.#routes.set(collector.type, { collector, idleMs, heardAt: 0 });
    }
    for (const route of this.#routes.values()) {
      const definitions = Object.values(route.collector.metrics);
      if (definitions.some(({ zero }) => zero !== undefined)) this.#metricsOf(route);
    }
  }

  process(json: string): void {
    const message: unknown = JSON.parse(json);
    if (!isRecord(message)) throw invalidMetric('A message must be a JSON object.');
    this.accept(message, json);
  }

  /** `process`, for a message that has been parsed already. */
  accept(message: MetricMessage, json: string): void {
    const route = this.#routes.get(message.type);
    if (route === undefined) {
      const known = this.#metrics.get(message.name);
      if (known === undefined) this.#acceptNewName(message, json);
      else applyCustomMessage(message, known);
      return;
    }
    if (route.idleMs !== undefined) {
      this.#forgetIfIdle(route);
      route.heardAt = performance.now();
    }
    const result: unknown = route.collector.collect(message, this.#metricsOf(route));
    // An async collector's rejection would otherwise end the process.
    if (result instanceof Promise) {
      result.catch((err) => this.#warn('A type collector failed.', { err }));
    }
  }

  families(): Family[] {
    for (const route of this.#routes.values()) this.#forgetIfIdle(route);
    return Array.from(this.#metrics.values(), (metric) => metric.family());
  }

  metricsText(): Promise<string> {
    return renderText(this.families());
  }

  #acceptNewName(message: MetricMessage, json: string): void {
    const { name } = message;
    if (typeof name !== 'string') {
      throw invalidMetric(`No collector takes the type ${quote(message.type)} without a name.`);
    }
    const definition = definitionIn(message, name);
    const taken = linesOf(name, typeOf(definition)).find(
      (line) => this.#owners.has(line) || this.#reserved.includes(line),
    );
    if (taken !== undefined) throw invalidMetric(`Another metric already prints ${taken}.`);
    if (this.#metrics.size >= MAX_NAMES) {
      throw invalidMetric(`${name} is one name more than the ${MAX_NAMES} allowed.`);
    }
    const metric = this.#create(name, definition, spellingsIn(json));
    // Only a good message fixes the name's type.
    applyCustomMessage(message, metric);
    this.#list(name, metric);
  }

  #metricsOf(route: Route): Record<string, Metric> {
    const { metrics, ttl } = route.collector;
    route.metrics ??= Object.fromEntries(
      Object.entries(metrics).map(([name, definition]) => [
        name,
        this.#declare(name, { ...definition, ttl: definition.ttl ?? ttl }),
      ]),
    );
    return route.metrics;
  }

  /** A type's metric shares a name with one of its own kind, and takes it from any other. */
  #declare(name: string, definition: MetricDefinition): Metric {
    const type = typeOf(definition, this.context.histogram);
    const known = this.#metrics.get(name);
    if (known?.type === type) return known;
    for (const line of linesOf(name, type)) {
      if (this.#reserved.includes(line))
        throw invalidMetric(`The collector itself prints ${line}.`);
      const other = this.#owners.get(line);
      if (other !== undefined) this.#evict(other);
    }
    const metric = this.#create(name, definition);
    this.#list(name, metric);
    return metric;
  }

  #create(name: string, definition: MetricDefinition, spellings?: Map<number, string>): Metric {
    const fallback = definition.buckets === undefined ? RUBY_SPELLINGS : undefined;
    const context = { ...this.context, spellings: spellings ?? fallback };
    return new Metric(this.prefix + name, definition, context);
  }

  #list(name: string, metric: Metric): void {
    this.#metrics.set(name, metric);
    for (const line of linesOf(name, metric.type)) this.#owners.set(line, name);
  }

  #evict(name: string): void {
    const metric = this.#metrics.get(name) as Metric;
    metric.removeAll();
    this.#metrics.delete(name);
    for (const line of linesOf(name, metric.type)) this.#owners.delete(line);
    this.#warn('A metric was removed, since a type collector needs its name.', { name });
  }

  #forgetIfIdle({ metrics = {}, idleMs, heardAt }: Route): void {
    if (idleMs === undefined || performance.now() - heardAt <= idleMs) return;
    for (const metric of Object.values(metrics)) metric.removeAll();
  }

  #sweep(): void {
    for (const route of this.#routes.values()) this.#forgetIfIdle(route);
    for (const metric of this.#metrics.values()) metric.sweep();
  }
}

/** A collector with no server, for `createLocalMetricsClient` and a page that you serve yourself. */
export function createMetricsCollector(options: MetricsCollectorOptions = {}): MetricsCollector {
  checkOptions(options, 'createMetricsCollector', COLLECTOR_OPTIONS);
  return new Collector(options, 'createMetricsCollector');
}
