import { createHash, randomBytes } from 'node:crypto';
import type { Json } from './engine.js';

const ID_LENGTH = 24;
let pool = '';
let used = 0;

/** 24 hex digits, as Sidekiq's are. Drawn in bulk, since one draw costs more than an enqueue. */
export function newJobId(): string {
  if (used === pool.length) {
    pool = randomBytes((ID_LENGTH / 2) * 256).toString('hex');
    used = 0;
  }
  used += ID_LENGTH;
  return pool.slice(used - ID_LENGTH, used);
}

function sortKeys(_key: string, value: Json): Json {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** An id that is the same for equal values, whatever the order of their keys. */
export function digest(...values: (Json | undefined)[]): string {
  const text = JSON.stringify(values, sortKeys);
  return createHash('sha256').update(text).digest('hex').slice(0, ID_LENGTH);
}
