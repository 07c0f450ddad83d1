import { type Duration, toMs } from '@sluiceway/core';
import { checkFunction, checkName, checkOptions, quote } from '@sluiceway/core/internal';
import {
  checkDefinitions,
  type MetricDefinition,
  type MetricRecorder,
} from '../model/definition.js';
import { isRecord } from '../model/labels.js';

/** One JSON object of the protocol. It comes from the network: check what you read from it. */
export type MetricMessage = Record<string, unknown>;

/** Turns the messages of one `type` into metrics. */
export interface TypeCollector<Name extends string = string> {
  readonly type: string;
  /** By name, without the collector's prefix. */
  readonly metrics: Record<Name, MetricDefinition>;
  /** The `ttl` of every metric that sets none, so that all the data expires. Default: never. */
  readonly ttl?: Duration;
  /** Everything is removed after this long without a message of this type. Default: never. */
  readonly idleTimeout?: Duration;
  /** Throw to have the message counted as bad. It must not be async. */
  collect(message: MetricMessage, metrics: Record<Name, MetricRecorder>): void;
}

export function isTypeCollector(value: unknown): value is TypeCollector {
  return isRecord(value) && typeof value.type === 'string' && typeof value.collect === 'function';
}

export function checkTypeCollector(collector: TypeCollector): void {
  const owner = `Type collector ${quote(checkName(collector?.type, "A type collector's type"))}`;
  checkDefinitions(collector.metrics, `${owner}: metrics`);
  checkFunction(collector.collect, `${owner}: collect`);
  for (const setting of ['ttl', 'idleTimeout'] as const) {
    if (collector[setting] !== undefined) toMs(collector[setting], `${owner}: ${setting}`, 1);
  }
}

/** Checks a type collector, and gives `collect` the names of its metrics as a type. */
export function defineTypeCollector<Name extends string>(
  collector: TypeCollector<Name>,
): TypeCollector<Name> {
  checkOptions(collector, 'defineTypeCollector', [
    'type',
    'metrics',
    'ttl',
    'idleTimeout',
    'collect',
  ]);
  checkTypeCollector(collector);
  return collector;
}
