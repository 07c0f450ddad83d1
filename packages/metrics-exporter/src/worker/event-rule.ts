import type { MetricDefinition } from '../model/definition.js';
import type { MetricLabels } from '../model/labels.js';
import type { Metric } from '../model/metric.js';
import { JOB_BUCKETS } from './job-rules.js';

type Listener<Event> = (event: Event, metric: Metric) => void;

/** One metric, and what a channel's events do to it. No rule may label by a key or an id. */
export interface PackageRule extends MetricDefinition {
  name: string;
  /** The name is one that existing dashboards know. */
  unprefixed?: boolean;
  channel: string;
  record: Listener<never>;
}

export type Fields = Record<string, string>;
export type Named = { name: string };

export function rule<Event>(
  definition: MetricDefinition,
  name: string,
  channel: string,
  record: Listener<Event>,
): PackageRule {
  return { ...definition, name, channel, record };
}

/** Counts events, or with `amount` what they carry. */
export function count<Event = Fields>(
  channel: string,
  name: string,
  help: string,
  labels: (event: Event) => MetricLabels,
  amount: (event: Event) => number = () => 1,
): PackageRule {
  return rule<Event>({ type: 'counter', help }, name, channel, (event, metric) =>
    metric.increment(amount(event), labels(event)),
  );
}

/** Counts each of an event's `fields` under a label `outcome`. */
export function countFields<Field extends string>(
  channel: string,
  name: string,
  help: string,
  fields: Field[],
  labels: (event: Named & Fields) => MetricLabels,
): PackageRule {
  type Event = Named & Fields & Record<Field, number>;
  return rule<Event>({ type: 'counter', help }, name, channel, (event, metric) => {
    for (const outcome of fields) metric.increment(event[outcome], { ...labels(event), outcome });
  });
}

export function time<Event>(
  channel: string,
  name: string,
  help: string,
  labels: (event: Event) => MetricLabels,
  ms: (event: Event) => number,
): PackageRule {
  return rule<Event>(
    { type: 'histogram', help, buckets: JOB_BUCKETS },
    name,
    channel,
    (event, metric) => metric.observe(ms(event) / 1000, labels(event)),
  );
}
