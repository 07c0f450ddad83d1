import { SluicewayError } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import type { ColumnSchema } from '../schema/types.js';

/**
 * A stored value with nothing lost: bytes for binary columns and text for all others. Only SQLite
 * gives a bigint or a number, where text would come back in another storage class.
 */
export type ExactValue = string | Buffer | bigint | number | null;

export type ExactRow = Record<string, ExactValue>;

export type ExactJson = string | null | { bytes: string } | { integer: string } | { real: string };

/** The shortest text that reads back as the same number, minus zero included. */
export const floatText = (value: number): string => (Object.is(value, -0) ? '-0' : String(value));

export function exactToJson(value: ExactValue): ExactJson {
  if (value === null || typeof value === 'string') return value;
  if (typeof value === 'bigint') return { integer: String(value) };
  if (typeof value === 'number') return { real: floatText(value) };
  return { bytes: value.toString('base64') };
}

export function exactFromJson(json: ExactJson): ExactValue {
  if (json === null || typeof json === 'string') return json;
  if ('integer' in json) return BigInt(json.integer);
  if ('real' in json) return Number(json.real);
  return Buffer.from(json.bytes, 'base64');
}

export function notExact(column: ColumnSchema, value: unknown, why: string): SluicewayError {
  return new SluicewayError(
    'VALUE_NOT_EXACT',
    `Column ${quote(column.name)} (${column.type}) cannot hold ${quote(value)}: ${why}.`,
  );
}
