import { quote, SluicewayError } from '@sluiceway/core';
import { isPlainJson } from '@sluiceway/redis';

const MAX_ITEM_LENGTH = 1024 * 1024;

function refusal(code: string, name: string, what: string, fix: string): SluicewayError {
  return new SluicewayError(code, `Chained job ${quote(name)}: ${what}; ${fix}.`);
}

const USE_JSON = 'use only objects, arrays, text, finite numbers, booleans and null';

export function itemJson(item: unknown, name: string): string {
  if (!isPlainJson(item))
    throw refusal('ITEM_INVALID', name, `an item is ${quote(item)}`, USE_JSON);
  const json = JSON.stringify(item);
  if (json.length <= MAX_ITEM_LENGTH) return json;
  const what = `an item has ${json.length} characters as JSON`;
  throw refusal('ITEM_INVALID', name, what, `keep to ${MAX_ITEM_LENGTH}, or list ids instead`);
}

function sortKeys(_key: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** The same text for equal payloads, whatever the order of their keys. */
export function canonicalJson(payload: unknown, name: string): string {
  if (payload === undefined) return '';
  if (isPlainJson(payload)) return JSON.stringify(payload, sortKeys);
  throw refusal('PAYLOAD_INVALID', name, `the payload is ${quote(payload)}`, USE_JSON);
}
