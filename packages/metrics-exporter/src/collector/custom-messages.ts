import { quote } from '@sluiceway/core/internal';
import { checkDefinition, type MetricDefinition } from '../model/definition.js';
import { invalidMetric, type MetricLabels, mergeLabels } from '../model/labels.js';
import type { Metric } from '../model/metric.js';
import { optionalLabels, optionalObject, requiredNumber, sampleNumber } from './fields.js';
import type { MetricMessage } from './type-collector.js';

const TYPES: unknown[] = ['counter', 'gauge', 'summary', 'histogram'];
const MAX_HELP_LENGTH = 1024;

/** The metric that the first message of a name declares. */
export function definitionIn(message: MetricMessage, name: string): MetricDefinition {
  const { type, help } = message;
  if (!TYPES.includes(type)) throw invalidMetric(`No collector takes the type ${quote(type)}.`);
  if (type === 'gauge' && name.endsWith('_total')) {
    throw invalidMetric(`${quote(name)} ends in _total, so it cannot be a gauge.`);
  }
  const options = optionalObject(message, 'opts');
  const definition = {
    type,
    help: typeof help === 'string' ? help.slice(0, MAX_HELP_LENGTH) : '',
    buckets: options?.buckets ?? undefined,
    quantiles: options?.quantiles ?? undefined,
  } as MetricDefinition;
  checkDefinition(name, definition, 'The message');
  return definition;
}

/** Ruby writes `5.0` where JavaScript writes `5`, and to Prometheus 2 these are different series. */
export function spellingsIn(json: string): Map<number, string> | undefined {
  const list = /"(?:buckets|quantiles)"\s*:\s*\[([-+.,\deE\s]+)\]/.exec(json)?.[1];
  if (list === undefined) return undefined;
  return new Map(list.split(',').map((text) => [Number(text), text.trim()]));
}

function labelsIn(message: MetricMessage): MetricLabels | undefined {
  const keys = optionalLabels(message, 'keys');
  const custom = optionalLabels(message, 'custom_labels');
  return keys && custom ? mergeLabels(custom, keys) : (keys ?? custom);
}

export function applyCustomMessage(message: MetricMessage, metric: Metric): void {
  const labels = labelsIn(message);
  const action = message.prometheus_exporter_action;
  if (action === 'increment') metric.increment(requiredNumber(message, 'value'), labels);
  else if (action === 'decrement') metric.decrement(requiredNumber(message, 'value'), labels);
  else if (metric.type === 'counter') metric.observe(requiredNumber(message, 'value'), labels);
  else if (metric.type !== 'gauge') metric.observe(sampleNumber(message, 'value'), labels);
  else if (message.value === null || message.value === undefined) metric.remove(labels);
  else metric.set(requiredNumber(message, 'value'), labels);
}
