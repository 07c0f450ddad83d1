import {
  type Family,
  type FamilyHead,
  type GaugeMerge,
  Pacer,
  type Sample,
} from '../model/page.js';
import { type Batch, type Gauges, keyOf, type SampleKey } from './store.js';

export interface Changes extends Omit<Gauges, 'process'> {
  batches: Batch[];
}

// Keeps each Redis script short. A batch ends only between series, so a histogram moves as a whole.
const BATCH_SIZE = 2000;

/** Runs of samples with the same labels. */
function* seriesOf(samples: Iterable<Sample>): Generator<Sample[]> {
  let run: Sample[] = [];
  for (const sample of samples) {
    if (run.length > 0 && run[0]?.labels !== sample.labels) {
      yield run;
      run = [];
    }
    run.push(sample);
  }
  if (run.length > 0) yield run;
}

/** Turns successive readings of a registry into increments and current values. */
export class Differ {
  #counted = new Map<SampleKey, number>();
  #gauges = new Map<SampleKey, Gauges['values'][number]>();
  #sequence = 0;

  constructor(private readonly merges: ReadonlyMap<string, GaugeMerge>) {}

  /** If it rejects, it has taken no note of the reading. */
  async next(families: Family[]): Promise<Changes> {
    const pacer = new Pacer();
    const changes: Changes = { batches: [], heads: [], values: [] };
    const counted = new Map<SampleKey, number>();
    for (const { name, help, type, merge: own, samples } of families) {
      const merge = (type === 'gauge' ? this.merges.get(name) : undefined) ?? own;
      const head: FamilyHead = { name, help, type, merge };
      const isCurrent = ({ bound }: Sample): boolean =>
        type === 'gauge' || merge !== undefined || (type === 'summary' && bound !== '');
      for (const series of seriesOf(samples)) {
        for (const sample of series.filter(isCurrent)) this.#noteGauge(changes, head, sample);
        const totals = series.filter((sample) => !isCurrent(sample));
        this.#batch(changes, head, this.#increments(name, totals, counted));
        if (pacer.due()) await pacer.rest();
      }
    }
    this.#counted = counted;
    this.#gauges = new Map(changes.values.map((value) => [value[0], value]));
    this.#sequence += changes.batches.length;
    return changes;
  }

  #noteGauge({ heads, values }: Changes, head: FamilyHead, sample: Sample): void {
    const key = keyOf(head.name, sample);
    const value = String(sample.value);
    const [, earlier, earlierAt = 0] = this.#gauges.get(key) ?? [];
    // prom-client does not say when a gauge was set, and starts one without labels at 0.
    const unchanged = value === (earlier ?? (sample.labels === '' ? '0' : undefined));
    if (heads.at(-1) !== head) heads.push(head);
    values.push([key, value, sample.setAt ?? (unchanged ? earlierAt : Date.now())]);
  }

  #increments(
    name: string,
    series: Sample[],
    counted: Map<SampleKey, number>,
  ): Batch['increments'] {
    const readings = series
      .filter(({ value }) => Number.isFinite(value))
      .map((sample) => ({ ...sample, key: keyOf(name, sample) }));
    // Only a sum can fall by itself. Otherwise the series was reset, and has counted up from 0.
    const wasReset = readings.some(
      ({ key, suffix, value }) => suffix !== '_sum' && value < (this.#counted.get(key) ?? 0),
    );
    const increments: Batch['increments'] = [];
    for (const { key, value } of readings) {
      const before = wasReset ? undefined : this.#counted.get(key);
      counted.set(key, value);
      increments.push([key, value - (before ?? 0)]);
    }
    // A series goes whole, so that it is whole again after the store has lost its data.
    const isNews = increments.some(([key, by]) => by !== 0 || !this.#counted.has(key));
    return isNews ? increments : [];
  }

  #batch({ batches }: Changes, head: FamilyHead, increments: Batch['increments']): void {
    if (increments.length === 0) return;
    let batch = batches.at(-1);
    if (batch === undefined || batch.increments.length >= BATCH_SIZE) {
      batch = { sequence: this.#sequence + batches.length + 1, heads: [], increments: [] };
      batches.push(batch);
    }
    if (batch.heads.at(-1) !== head) batch.heads.push(head);
    batch.increments.push(...increments);
  }
}
