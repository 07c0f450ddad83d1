import type { MetricDefinition } from '../model/definition.js';
import type { Metric } from '../model/metric.js';
import type { MetricMessage, TypeCollector } from './type-collector.js';

/** A type collector that may use all of `Metric`. It reads every field before it records any. */
export function builtIn<Name extends string>(
  collector: Omit<TypeCollector<Name>, 'collect'> & {
    collect(message: MetricMessage, metrics: Record<Name, Metric>): void;
  },
): TypeCollector {
  return collector as TypeCollector;
}

export const counter = (help: string): MetricDefinition => ({ type: 'counter', help });
export const gauge = (help: string): MetricDefinition => ({ type: 'gauge', help });
export const distribution = (help: string): MetricDefinition => ({ type: 'distribution', help });
