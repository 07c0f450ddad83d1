import type { TextLabels } from './labels.js';
import type { Sample } from './page.js';

/** A histogram's bounds or a summary's quantiles, with the way that each is printed. */
export interface Bounds {
  values: readonly number[];
  texts: readonly string[];
}

/** One label set of one metric. This class serves counters and gauges. */
export class Series {
  value = 0;
  /** On the monotonic clock; kept only where the metric expires. */
  touchedAt = 0;
  setAt: number | undefined;
  /** The process whose report this is, for metrics that are replaced report by report. */
  source: string | undefined;

  constructor(
    readonly key: string,
    readonly labels: TextLabels,
    readonly text: string,
  ) {}

  add(value: number): void {
    this.value += value;
  }

  clear(): void {
    this.value = 0;
  }

  /** Taken in one step, so that the lines of a distribution agree with each other. */
  samples(): Sample[] {
    return [{ suffix: '', labels: this.text, bound: '', value: this.value, setAt: this.setAt }];
  }

  protected sample(suffix: string, value: number, bound = ''): Sample {
    return { suffix, labels: this.text, bound, value };
  }
}

export class HistogramSeries extends Series {
  readonly #bounds: Bounds;
  /** Not cumulative. The last is for values above every bound. */
  readonly #counts: number[];

  constructor(key: string, labels: TextLabels, text: string, bounds: Bounds) {
    super(key, labels, text);
    this.#bounds = bounds;
    this.#counts = new Array<number>(bounds.values.length + 1).fill(0);
  }

  override add(value: number): void {
    const { values } = this.#bounds;
    let at = 0;
    while (at < values.length && value > (values[at] as number)) at++;
    (this.#counts[at] as number)++;
    this.value += value;
  }

  override clear(): void {
    super.clear();
    this.#counts.fill(0);
  }

  override samples(): Sample[] {
    let count = 0;
    const samples = this.#counts.map((inBucket, at) => {
      count += inBucket;
      return this.sample('_bucket', count, this.#bounds.texts[at] ?? '+Inf');
    });
    samples.push(this.sample('_count', count), this.sample('_sum', this.value));
    return samples;
  }
}

const WINDOW_MS = 120_000;
// Bounds a series' memory and the time to sort it. Past this, quantiles come from a fair sample.
const MAX_KEPT = 10_000;

class Reservoir {
  readonly values: number[] = [];
  #seen = 0;

  add(value: number): void {
    const at = this.#seen++ < MAX_KEPT ? this.values.length : Math.random() * this.#seen;
    if (at < MAX_KEPT) this.values[Math.floor(at)] = value;
  }
}

/** A summary's clock. It turns only when a sample arrives, so an idle metric keeps its quantiles. */
export class SummaryWindow {
  turns = 0;
  #turnedAt = performance.now();

  advance(): void {
    const now = performance.now();
    if (now - this.#turnedAt <= WINDOW_MS) return;
    this.turns++;
    this.#turnedAt = now;
  }
}

export class SummarySeries extends Series {
  readonly #quantiles: Bounds;
  readonly #window: SummaryWindow;
  #turns: number;
  #count = 0;
  /** Samples of this window and the last, and of this one alone. */
  #shown = new Reservoir();
  #next = new Reservoir();

  constructor(
    key: string,
    labels: TextLabels,
    text: string,
    quantiles: Bounds,
    window: SummaryWindow,
  ) {
    super(key, labels, text);
    this.#quantiles = quantiles;
    this.#window = window;
    this.#turns = window.turns;
  }

  override add(value: number): void {
    this.#window.advance();
    this.#catchUp();
    this.#shown.add(value);
    this.#next.add(value);
    this.#count++;
    this.value += value;
  }

  override clear(): void {
    super.clear();
    this.#count = 0;
    this.#shown = new Reservoir();
    this.#next = new Reservoir();
  }

  override samples(): Sample[] {
    this.#catchUp();
    const sorted = Float64Array.from(this.#shown.values).sort();
    const { values, texts } = this.#quantiles;
    const samples = (sorted.length === 0 ? [] : values).map((quantile, at) => {
      const position = Math.max(Math.ceil(sorted.length * quantile), 1);
      return this.sample('', sorted[position - 1] as number, texts[at]);
    });
    samples.push(this.sample('_sum', this.value), this.sample('_count', this.#count));
    return samples;
  }

  #catchUp(): void {
    const missed = this.#window.turns - this.#turns;
    if (missed === 0) return;
    this.#shown = missed === 1 ? this.#next : new Reservoir();
    this.#next = new Reservoir();
    this.#turns = this.#window.turns;
  }
}
