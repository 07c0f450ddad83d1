import { createHash } from 'node:crypto';
import { invalidSetting } from '@sluiceway/core/internal';
import { type ExactRow, type ExactValue, exactFromJson, exactToJson } from '@sluiceway/sql';
import type { MergeKey } from '../definition/types.js';

/** The stand-in subject of the tables that move whole. No real id is encoded as this. */
export const NOBODY = '';
/** The stand-in subject of shared rows. */
export const SHARED = '#shared';
export const MAX_SUBJECT_LENGTH = 255;

// Short enough for MySQL to index beside the names of a source and a model.
const MAX_KEY_LENGTH = 190;
// MySQL ignores trailing spaces, PostgreSQL has no NUL, and `[` and `#` mark the other forms.
const NEEDS_JSON = /^$|^[[#]| $|\0/;

export function hashOf(...parts: string[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('base64url').slice(0, 27);
}

/** One text for a list of values: a single ordinary text is itself, and anything else is JSON. */
export function encodeValues(values: readonly ExactValue[]): string {
  const [first] = values;
  if (values.length === 1 && typeof first === 'string' && !NEEDS_JSON.test(first)) return first;
  return JSON.stringify(values.map(exactToJson));
}

export function decodeValues(text: string): ExactValue[] {
  return text.startsWith('[') ? JSON.parse(text).map(exactFromJson) : [text];
}

/** SQLite's untyped columns hold 7 where a typed one reads as '7', and the two are one key. */
const asText = (value: ExactValue): ExactValue =>
  typeof value === 'bigint' || typeof value === 'number' ? String(value) : value;

/** The text under which a row is looked up. A long one is hashed. */
export function keyOf(values: readonly ExactValue[]): string {
  const text = encodeValues(values.map(asText));
  return text.length > MAX_KEY_LENGTH ? `#${hashOf(text)}` : text;
}

/** The row's key in `columns`, or undefined if part of it is NULL. */
export function keyIn(row: ExactRow, columns: readonly string[]): string | undefined {
  const only = columns.length === 1 ? row[columns[0] as string] : undefined;
  // Nearly every key is one short text, and this runs for each reference of each row.
  if (typeof only === 'string' && only.length <= MAX_KEY_LENGTH && !NEEDS_JSON.test(only))
    return only;
  const values = valuesIn(row, columns);
  return values.includes(null) ? undefined : keyOf(values);
}

export function valuesIn(row: ExactRow, columns: readonly string[]): ExactValue[] {
  return columns.map((column) => row[column] ?? null);
}

function parsed(text: string): ExactValue[] {
  try {
    const values = decodeValues(text);
    return values.length > 0 ? values : [text];
  } catch {
    return [text];
  }
}

/** The values of an id that a caller gave, either as values or as the text that we show for it. */
export function givenValues(id: MergeKey, setting: string): ExactValue[] {
  const values: unknown[] = typeof id === 'string' ? parsed(id) : [id].flat();
  const valid = (value: unknown): boolean =>
    ['string', 'bigint'].includes(typeof value) ||
    Buffer.isBuffer(value) ||
    Number.isSafeInteger(value);
  if (values.length > 0 && values.every(valid)) return values as ExactValue[];
  throw invalidSetting(setting, id, 'use text, a safe integer, or a list for a composite key');
}

export function subjectIdOf(id: MergeKey): string {
  const text = encodeValues(givenValues(id, "A subject's id").map(asText));
  if (text.length <= MAX_SUBJECT_LENGTH) return text;
  throw invalidSetting("A subject's id", text, `use up to ${MAX_SUBJECT_LENGTH} characters`);
}

/** The subject as callers see it. */
export function shownSubject(subject: string): string | undefined {
  return subject === NOBODY || subject === SHARED ? undefined : subject;
}
