import { SluicewayError } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import {
  type ExactJson,
  type ExactRow,
  type ExactValue,
  exactFromJson,
  exactToJson,
} from '@sluiceway/sql';
import type { MergeValues } from '../definition/types.js';

/** One row on its way. */
export interface SourceRecord {
  key: string;
  values: ExactRow;
  /** Its owner or, if it is shared, a subject that needs it. */
  subject: string;
  shared: boolean;
  /** Why the model's serializer failed on it. */
  error?: string;
}

type StoredRecord = [key: string, values: Record<string, ExactJson>, error?: string];

export function rowToJson(row: ExactRow): Record<string, ExactJson> {
  let json = row as Record<string, ExactJson>;
  for (const name in row) {
    const value = row[name] as ExactValue;
    if (typeof value === 'string' || value === null) continue;
    if (json === row) json = { ...json };
    json[name] = exactToJson(value);
  }
  return json;
}

/** Converts in place. */
export function rowFromJson(json: Record<string, ExactJson>): ExactRow {
  const row = json as ExactRow;
  for (const name in json) {
    const value = json[name] as ExactJson;
    if (typeof value === 'object' && value !== null) row[name] = exactFromJson(value);
  }
  return row;
}

export function encodeRecords(records: readonly SourceRecord[]): string {
  return JSON.stringify(
    records.map(({ key, values, error }): StoredRecord => {
      return error === undefined ? [key, rowToJson(values)] : [key, {}, error];
    }),
  );
}

export function decodeRecords(data: string, subject: string, shared: boolean): SourceRecord[] {
  return (JSON.parse(data) as StoredRecord[]).map(([key, values, error]) => ({
    key,
    values: rowFromJson(values),
    subject,
    shared,
    error,
  }));
}

function toExactValue(value: unknown): ExactValue {
  if (value === null || typeof value === 'string' || typeof value === 'bigint') return value;
  if (typeof value === 'number') return Number.isFinite(value) ? String(value) : value;
  if (typeof value === 'boolean') return String(value);
  if (value instanceof Uint8Array) return Buffer.from(value);
  return value instanceof Date ? value.toISOString() : JSON.stringify(value);
}

/** What the application's code returned, as exact values. Those it passed on stay as they were. */
export function toExactRow(values: MergeValues, given: ExactRow = {}): ExactRow {
  if (typeof values !== 'object' || values === null || Array.isArray(values)) {
    const message = `The model's function gave ${quote(values)} in place of a row.`;
    throw new SluicewayError('BAD_RECORD', message);
  }
  const row: ExactRow = {};
  for (const [name, value] of Object.entries(values)) {
    if (value === undefined) continue;
    row[name] = value === given[name] ? (value as ExactValue) : toExactValue(value);
  }
  return row;
}

/**
 * Tells whether a row has changed. The order of columns and added NULL columns make no difference.
 * It runs for every row, so it is a pair of multiplicative hashes rather than a cryptographic one.
 */
export function digestOf(row: ExactRow): string {
  let high = 0;
  let low = 0;
  for (const name in row) {
    const value = row[name] as ExactValue;
    if (value === null) continue;
    const text = typeof value === 'object' ? value.toString('latin1') : String(value);
    let a = name.length;
    let b = text.length;
    for (let index = -name.length; index < text.length; index++) {
      const code = index < 0 ? name.charCodeAt(~index) : text.charCodeAt(index);
      a = Math.imul(a ^ code, 0x9e3779b1);
      a ^= a >>> 15;
      b = Math.imul(b + code, 0x85ebca77);
      b ^= b >>> 13;
    }
    high = (high + a) | 0;
    low = (low + b) | 0;
  }
  return `${(high >>> 2).toString(36)}.${(low >>> 2).toString(36)}`;
}
