import { RUBY_SPELLINGS } from '../collector/collector.js';
import type { MetricDefinition } from '../model/definition.js';
import type { Metric } from '../model/metric.js';
import type { MetricSet } from '../registry/metric-set.js';

/** Whose names the metrics get. One that the gem does not have keeps its `sluiceway_` name. */
export type MetricsNaming = 'sluiceway' | 'prometheus_exporter' | 'sidekiq-prometheus';

export const NAMINGS: readonly MetricsNaming[] = [
  'sluiceway',
  'prometheus_exporter',
  'sidekiq-prometheus',
];

/** A gem's name for a metric, and its type there if that differs. */
type Alias = string | [name: string, type: MetricDefinition['type']];

export interface NamedDefinition extends MetricDefinition {
  /** After `sluiceway_`. Without one, the metric exists only under the namings that list it. */
  name?: string;
  prometheus_exporter?: Alias;
  'sidekiq-prometheus'?: Alias;
}

export interface NamedMetric {
  metric: Metric;
  /** The naming that gave it its name, and so decides its labels. */
  naming: MetricsNaming;
}

/** Adds metrics to a set under the chosen naming. */
export class Namer {
  constructor(
    readonly set: MetricSet,
    readonly naming: MetricsNaming,
    /** For the chosen naming's names. */
    private readonly prefix: string | undefined,
    private readonly histogram: boolean,
  ) {}

  get ownPrefix(): string {
    return ownPrefixOf(this.naming, this.prefix);
  }

  add(definition: NamedDefinition, refresh?: (metric: Metric) => void): NamedMetric | undefined {
    const { naming, set, histogram } = this;
    const alias = naming === 'sluiceway' ? undefined : definition[naming];
    if (alias === undefined) {
      if (definition.name === undefined) return undefined;
      const metric = set.add(this.ownPrefix + definition.name, definition, { refresh });
      return { metric, naming: 'sluiceway' };
    }
    const [name, type] = typeof alias === 'string' ? [alias, definition.type] : alias;
    const isExporter = naming === 'prometheus_exporter';
    const metric = set.add(
      (this.prefix ?? (isExporter ? 'ruby_' : '')) + name,
      { ...definition, type, buckets: undefined },
      { refresh, context: { histogram, spellings: isExporter ? RUBY_SPELLINGS : undefined } },
    );
    return { metric, naming };
  }
}

export function ownPrefixOf(naming: MetricsNaming, prefix: string | undefined): string {
  return (naming === 'sluiceway' ? prefix : undefined) ?? 'sluiceway_';
}
