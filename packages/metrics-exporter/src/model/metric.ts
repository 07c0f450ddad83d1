import { toMs } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import type { MetricDefinition, MetricRecorder } from './definition.js';
import {
  formatLabels,
  invalidMetric,
  labelKey,
  type MetricLabels,
  type TextLabels,
  toTextLabels,
} from './labels.js';
import { boundLabelOf, type Family, type MetricType, type Sample } from './page.js';
import { type Bounds, HistogramSeries, Series, SummarySeries, SummaryWindow } from './series.js';

/** The cap on series that a set of metrics shares. */
export interface SeriesBudget {
  /** False if there is no room for another series. */
  take(): boolean;
  give(): void;
}

export interface MetricContext {
  /** On every series, unless it has its own label of that name. */
  labels: TextLabels;
  budget: SeriesBudget;
  histogram?: boolean;
  /** How a bound is printed, where that differs from JavaScript's way. */
  spellings?: ReadonlyMap<number, string>;
}

const BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];
const QUANTILES = [0.99, 0.9, 0.5, 0.1, 0.01];
const MAX_LABELS_LENGTH = 4096;
const NO_LABELS: MetricLabels = {};

export function typeOf({ type }: MetricDefinition, histogram = false): MetricType {
  if (type !== 'distribution') return type;
  return histogram ? 'histogram' : 'summary';
}

/**
 * A metric whose series may each have labels of their own, and may expire. prom-client's classes
 * allow neither, and hash the labels anew for every value.
 */
export class Metric implements MetricRecorder {
  readonly type: MetricType;
  readonly #context: MetricContext;
  readonly #bounds: Bounds;
  readonly #ttlMs: number | undefined;
  readonly #window = new SummaryWindow();
  readonly #series = new Map<string, Series>();
  readonly #bySource = new Map<string, Series>();

  constructor(
    readonly name: string,
    readonly definition: MetricDefinition,
    context: MetricContext,
  ) {
    const { buckets = BUCKETS, quantiles = QUANTILES, ttl, zero = [] } = definition;
    this.type = typeOf(definition, context.histogram);
    this.#context = context;
    this.#ttlMs = ttl === undefined ? undefined : toMs(ttl, `${name}: ttl`, 1);
    const values = [...new Set(this.type === 'summary' ? quantiles : buckets)];
    if (this.type === 'histogram') values.sort((a, b) => a - b);
    const texts = values.map((value) => context.spellings?.get(value) ?? String(value));
    this.#bounds = { values, texts };
    for (const labels of zero) this.series(labels);
  }

  /** The series of these labels. Over the cap it is one that no page shows. */
  series(labels: MetricLabels = NO_LABELS, key: string = labelKey(labels)): Series {
    const series = this.#series.get(key) ?? this.#open(labels);
    if (this.#ttlMs !== undefined) {
      const now = performance.now();
      if (now - series.touchedAt > this.#ttlMs) series.clear();
      series.touchedAt = now;
    }
    return series;
  }

  /** Whether the series is on the page, and so worth keeping a reference to. */
  shows(series: Series): boolean {
    return this.#series.get(series.key) === series;
  }

  observe(value: number, labels?: MetricLabels): void {
    if (this.type === 'gauge') this.set(value, labels);
    else this.series(this.#checked(value, labels)).add(value);
  }

  increment(value = 1, labels?: MetricLabels): void {
    if (this.type !== 'counter' && this.type !== 'gauge') {
      throw invalidMetric(`${this.name} is a ${this.type}, which can only observe values.`);
    }
    const series = this.series(this.#checked(value, labels));
    series.add(value);
    if (this.type === 'gauge') series.setAt = Date.now();
  }

  decrement(value = 1, labels?: MetricLabels): void {
    this.increment(-value, this.#checked(value, labels));
  }

  /** Also for a counter that is counted elsewhere. */
  set(value: number, labels?: MetricLabels): Series {
    const series = this.series(this.#checked(value, labels));
    series.value = value;
    series.setAt = Date.now();
    return series;
  }

  /** Sets the one series that `source` reports, in place of the last that it reported. */
  replace(source: string, value: number | undefined, labels: MetricLabels): void {
    const earlier = this.#bySource.get(source);
    const series = value === undefined ? undefined : this.set(value, labels);
    if (series === earlier) return;
    if (earlier !== undefined) this.#drop(earlier);
    if (series === undefined || !this.shows(series)) return;
    if (series.source !== undefined) this.#bySource.delete(series.source);
    series.source = source;
    this.#bySource.set(source, series);
  }

  remove(labels: MetricLabels = NO_LABELS): void {
    const series = this.#series.get(labelKey(this.#withoutPresets(toTextLabels(labels))));
    if (series !== undefined) this.#drop(series);
  }

  removeAll(): void {
    for (const series of this.#series.values()) this.#drop(series);
  }

  /** Frees the room of expired series. */
  sweep(): void {
    if (this.#ttlMs === undefined) return;
    const now = performance.now();
    for (const series of this.#series.values()) this.#expire(series, now);
  }

  /** It may be read slowly: a series that is removed and made again meanwhile comes only once. */
  *live(): Generator<Series> {
    const now = performance.now();
    for (const series of Array.from(this.#series.values())) {
      if (!this.#expire(series, now)) yield series;
    }
  }

  family(): Family {
    const { help, timestamp } = this.definition;
    return { name: this.name, help, type: this.type, timestamp, samples: this.#samples() };
  }

  *#samples(): Generator<Sample> {
    for (const series of this.live()) yield* series.samples();
  }

  #checked(value: unknown, labels: MetricLabels | undefined): MetricLabels | undefined {
    if (Number.isFinite(value)) return labels;
    throw invalidMetric(`${this.name} was given ${quote(value)}; use a finite number.`);
  }

  /** True if the series is gone. */
  #expire(series: Series, now: number): boolean {
    if (this.#ttlMs === undefined || now - series.touchedAt <= this.#ttlMs) return false;
    if (this.definition.onExpiry !== 'zero') {
      this.#drop(series);
      return true;
    }
    series.clear();
    // Prometheus refuses a second value for a timestamp that it has seen.
    series.setAt = Date.now();
    return false;
  }

  #drop(series: Series): void {
    if (!this.shows(series)) return;
    this.#series.delete(series.key);
    if (series.source !== undefined) this.#bySource.delete(series.source);
    this.#context.budget.give();
  }

  #withoutPresets(labels: TextLabels): TextLabels {
    const presets = this.#context.labels;
    const adds = ([name, value]: [string, string]): boolean =>
      !Object.hasOwn(presets, name) || (value !== '' && value !== presets[name]);
    return Object.fromEntries(Object.entries(labels).filter(adds));
  }

  #open(given: MetricLabels): Series {
    const own = this.#withoutPresets(toTextLabels(given));
    const key = labelKey(own);
    const known = this.#series.get(key);
    if (known !== undefined) return known;
    const reserved = boundLabelOf(this.type);
    if (reserved !== undefined && Object.hasOwn(own, reserved)) {
      throw invalidMetric(`${this.name} is a ${this.type}, so it cannot take a label ${reserved}.`);
    }
    const labels = { ...this.#context.labels, ...own };
    const text = formatLabels(Object.entries(labels));
    if (text.length > MAX_LABELS_LENGTH) {
      throw invalidMetric(`The labels of ${this.name} are over ${MAX_LABELS_LENGTH} characters.`);
    }
    const series = this.#create(key, labels, text);
    if (this.#context.budget.take()) this.#series.set(key, series);
    return series;
  }

  #create(key: string, labels: TextLabels, text: string): Series {
    if (this.type === 'histogram') return new HistogramSeries(key, labels, text, this.#bounds);
    if (this.type !== 'summary') return new Series(key, labels, text);
    return new SummarySeries(key, labels, text, this.#bounds, this.#window);
  }
}
