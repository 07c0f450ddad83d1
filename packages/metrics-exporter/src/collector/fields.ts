import { quote } from '@sluiceway/core/internal';
import { invalidMetric, isRecord, type MetricLabels, mergeLabels } from '../model/labels.js';
import type { MetricMessage } from './type-collector.js';

function badField(field: string, value: unknown, expected: string): Error {
  return invalidMetric(`The field ${field} is ${quote(value)}; use ${expected}.`);
}

export function optionalObject(message: MetricMessage, field: string): MetricMessage | undefined {
  const value = message[field] ?? undefined;
  if (value === undefined || isRecord(value)) return value;
  throw badField(field, value, 'an object');
}

export function requiredObject(message: MetricMessage, field: string): MetricMessage {
  const value = optionalObject(message, field);
  if (value === undefined) throw badField(field, value, 'an object');
  return value;
}

export function requiredObjects(message: MetricMessage, field: string): MetricMessage[] {
  const value = message[field];
  if (Array.isArray(value) && value.every(isRecord)) return value;
  throw badField(field, value, 'a list of objects');
}

export function optionalLabels(message: MetricMessage, field: string): MetricLabels | undefined {
  return optionalObject(message, field) as MetricLabels | undefined;
}

/** `labels`, overridden by the message's `custom_labels`. */
export function withCustomLabels(message: MetricMessage, labels: MetricMessage): MetricLabels {
  const custom = optionalObject(message, 'custom_labels');
  return custom === undefined ? (labels as MetricLabels) : mergeLabels(labels, custom);
}

export function optionalNumber(message: MetricMessage, field: string): number | undefined {
  const value = message[field] ?? undefined;
  if (value === undefined || Number.isFinite(value)) return value as number | undefined;
  throw badField(field, value, 'a number');
}

export function requiredNumber(message: MetricMessage, field: string): number {
  const value = optionalNumber(message, field);
  if (value === undefined) throw badField(field, value, 'a number');
  return value;
}

/** A distribution's sample, as leniently as Ruby reads one: null is 0, and text may hold a number. */
export function sampleNumber(message: MetricMessage, field: string): number {
  const value = message[field];
  const number = typeof value === 'string' ? Number.parseFloat(value) || 0 : (value ?? 0);
  if (Number.isFinite(number)) return number as number;
  throw badField(field, value, 'a number');
}
