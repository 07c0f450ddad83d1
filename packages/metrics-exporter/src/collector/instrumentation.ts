import type { Duration, Logger } from '@sluiceway/core';
import { checkFunction, checkOptions, invalidSetting, quote } from '@sluiceway/core/internal';
import type { MetricsClient } from '../client/metrics-client.js';
import {
  checkDefinitions,
  type MetricDefinition,
  type MetricRecorder,
} from '../model/definition.js';
import { invalidMetric, isMetricName, type MetricLabels } from '../model/labels.js';
import { repeat } from '../model/repeat.js';
import { toTimerMs } from '../model/settings.js';
import { createWarn } from '../model/warnings.js';
import { optionalLabels, optionalNumber, requiredObject } from './fields.js';
import { checkTypeCollector, type TypeCollector } from './type-collector.js';

export interface InstrumentationOptions<Field extends string>
  extends Pick<TypeCollector, 'type' | 'ttl' | 'idleTimeout'> {
  /** Each becomes the metric `<type>_<field>`. */
  metrics: Record<Field, MetricDefinition>;
}

export interface InstrumentationReading<Field extends string> {
  values: Partial<Record<Field, number>>;
  labels?: MetricLabels;
}

type Readings<Field extends string> =
  InstrumentationReading<Field> | readonly InstrumentationReading<Field>[];

/** Both ends of one message type: give it to the collector, and report through it. */
export interface Instrumentation<Field extends string> extends TypeCollector {
  report(client: MetricsClient, readings: Readings<Field>): void;
  /** Reports now and then every `interval`, by default 30 s. Returns the function that stops. */
  start(
    client: MetricsClient,
    read: () => Readings<Field> | Promise<Readings<Field>>,
    options?: { interval?: Duration; logger?: Logger },
  ): () => Promise<void>;
}

export function defineInstrumentation<Field extends string>(
  options: InstrumentationOptions<Field>,
): Instrumentation<Field> {
  checkOptions(options, 'defineInstrumentation', ['type', 'metrics', 'ttl', 'idleTimeout']);
  const { type } = options;
  if (!isMetricName(type)) {
    throw invalidSetting('defineInstrumentation: type', type, 'use letters, digits and "_"');
  }
  const owner = `Instrumentation ${quote(type)}`;
  checkDefinitions(options.metrics, `${owner}: metrics`);
  const definitions = Object.entries<MetricDefinition>(options.metrics);

  function report(client: MetricsClient, readings: Readings<Field>): void {
    for (const { values, labels } of [readings].flat()) client.send({ type, values, labels });
  }

  const instrumentation: Instrumentation<Field> = {
    ...options,
    metrics: Object.fromEntries(definitions.map(([field, rest]) => [`${type}_${field}`, rest])),
    collect(message, metrics): void {
      const values = requiredObject(message, 'values');
      const labels = {
        ...optionalLabels(message, 'custom_labels'),
        ...optionalLabels(message, 'labels'),
      };
      const readings = Object.keys(values).map((field): [MetricRecorder, number | undefined] => {
        const metric = metrics[`${type}_${field}`];
        if (metric === undefined) throw invalidMetric(`${owner} has no metric ${quote(field)}.`);
        return [metric, optionalNumber(values, field)];
      });
      for (const [metric, value] of readings) {
        if (value !== undefined) metric.observe(value, labels);
      }
    },
    report,
    start(client, read, startOptions = {}): () => Promise<void> {
      checkFunction(read, `${owner}: read`);
      checkOptions(startOptions, owner, ['interval', 'logger']);
      const warn = createWarn(startOptions.logger);
      return repeat(
        toTimerMs(startOptions.interval ?? '30s', `${owner}: interval`),
        async () => report(client, await read()),
        (err) => warn('An instrumentation could not take its reading.', { type, err }),
      ).stop;
    },
  };
  checkTypeCollector(instrumentation);
  return instrumentation;
}
