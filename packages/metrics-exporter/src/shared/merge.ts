import { SluicewayError } from '@sluiceway/core';
import { formatLabels, hasLabel, joinLabels } from '../model/labels.js';
import {
  type Family,
  type FamilyHead,
  type GaugeMerge,
  Pacer,
  type Sample,
} from '../model/page.js';
import { partsOf, type SampleKey, type Store } from './store.js';

/** By labels, then by suffix and bound. */
type SeriesMap = Map<string, Map<string, Sample>>;

const PROCESS_LABEL = 'process_id';
const SUFFIXES: Record<FamilyHead['type'], string[]> = {
  counter: [''],
  gauge: [''],
  summary: ['', '_sum', '_count'],
  histogram: ['_bucket', '_sum', '_count'],
};

function combine(merge: GaugeMerge, first: Sample, second: Sample): number {
  if (merge === 'sum') return first.value + second.value;
  if (merge === 'max' || merge === 'min') return Math[merge](first.value, second.value);
  return (second.setAt ?? 0) >= (first.setAt ?? 0) ? second.value : first.value;
}

function* inOrder({ type }: FamilyHead, series: SeriesMap): Generator<Sample> {
  const rank = ({ suffix }: Sample): number => SUFFIXES[type].indexOf(suffix);
  const bound = (sample: Sample): number => Number(sample.bound.replace('Inf', 'Infinity'));
  for (const lines of series.values()) {
    yield* [...lines.values()].sort((a, b) => rank(a) - rank(b) || bound(a) - bound(b));
  }
}

/** Everything in the store as one page's metrics. */
export async function readShared(store: Store): Promise<Family[]> {
  const state = await store.read();
  if (state === undefined) {
    throw new SluicewayError(
      'NO_SHARED_METRICS',
      `No process has shared any metrics through ${store.place}; call shareMetrics in each, or give startMetrics the option share.`,
    );
  }
  const families = new Map<string, { head: FamilyHead; series: SeriesMap }>();
  for (const head of [...state.heads, ...state.gauges.flatMap(({ heads }) => heads)]) {
    families.set(head.name, { head, series: new Map() });
  }

  function put(key: SampleKey, value: number, from?: { process: string; setAt: number }): void {
    const [name, suffix, own, bound] = partsOf(key);
    const family = families.get(name);
    // What is left of a metric that an earlier release gave another type.
    if (family === undefined || !SUFFIXES[family.head.type].includes(suffix)) return;
    if (from === undefined && family.head.type === 'gauge') return;
    const { merge = 'process' } = family.head;
    const labels =
      from !== undefined && merge === 'process' && !hasLabel(own, PROCESS_LABEL)
        ? joinLabels(own, from.process)
        : own;
    const lines = family.series.get(labels) ?? new Map<string, Sample>();
    const sample: Sample = { suffix, labels, bound, value, setAt: from?.setAt };
    const earlier = lines.get(suffix + bound);
    if (earlier !== undefined) {
      sample.value = combine(merge, earlier, sample);
      sample.setAt = Math.max(earlier.setAt ?? 0, sample.setAt ?? 0);
    }
    family.series.set(labels, lines.set(suffix + bound, sample));
  }

  const pacer = new Pacer();
  for (const [key, value] of state.totals) {
    put(key, value);
    if (pacer.due()) await pacer.rest();
  }
  for (const gauges of state.gauges) {
    const process = formatLabels([[PROCESS_LABEL, gauges.process]]);
    for (const [key, value, setAt] of gauges.values) {
      put(key, Number(value), { process, setAt });
      if (pacer.due()) await pacer.rest();
    }
  }
  return [...families.values()]
    .sort((a, b) => (a.head.name < b.head.name ? -1 : 1))
    .map(({ head, series }) => ({ ...head, samples: inOrder(head, series) }));
}
