import { SluicewayError } from '@sluiceway/core';
import { quote, toError } from '@sluiceway/core/internal';
import type { Json } from '@sluiceway/jobs';
import { payloadCodec } from '@sluiceway/jobs/internal';

const MAX_ITEM_LENGTH = 1024 * 1024;

export function itemJson(item: unknown, name: string): string {
  let fault: string;
  try {
    const json: string | undefined = JSON.stringify(payloadCodec.encode(item, 'item'));
    if (json !== undefined && json.length <= MAX_ITEM_LENGTH) return json;
    fault =
      json === undefined
        ? 'an item is undefined; list null instead.'
        : `an item has ${json.length} characters as JSON; keep to ${MAX_ITEM_LENGTH}, or list ids instead.`;
  } catch (error) {
    fault = toError(error).message;
  }
  throw new SluicewayError('ITEM_INVALID', `Chained job ${quote(name)}: ${fault}`);
}

function sortKeys(_key: string, value: Json): Json {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** The same text for equal payloads, whatever the order of their keys; '' for none. */
export function payloadJson(payload: unknown, name: string): string {
  const encoded = payloadCodec.encode(payload, `Chained job ${quote(name)}: payload`);
  return JSON.stringify(encoded, sortKeys) ?? '';
}

export function fromJson(json: string | null | undefined): unknown {
  return json ? payloadCodec.decode(JSON.parse(json)) : undefined;
}
