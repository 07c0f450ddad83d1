import { invalidSetting } from '@sluiceway/core/internal';
import type { Keyspace } from './redis.js';

// Braces would move the hash tag, colons would blur the parts, and UTF-8 gives every lone
// surrogate the same bytes.
const SPECIAL = /[%{}:]|\p{Surrogate}/gu;

function escapePart(part: string): string {
  // An empty tag would make Cluster hash the whole key.
  if (part === '') return '%';
  return part.replace(SPECIAL, (character) => `%${character.charCodeAt(0).toString(16)}`);
}

export function checkNamespace(namespace: unknown): string | false {
  if (namespace === false) return namespace;
  if (typeof namespace === 'string' && /^[^\s{}]{1,100}$/.test(namespace)) return namespace;
  throw invalidSetting(
    'createRedis: namespace',
    namespace,
    'use 1 to 100 characters without spaces or braces, or false for bare keys',
  );
}

export function createKeyspace(namespace: string | false, area: string, version: number): Keyspace {
  const prefix = `${namespace === false ? '' : `${namespace}:`}${area}:v${version}:`;
  return {
    key(tag: string | readonly string[], ...parts: string[]): string {
      const escaped = typeof tag === 'string' ? escapePart(tag) : tag.map(escapePart).join(':');
      let key = `${prefix}{${escaped}}`;
      for (const part of parts) key += `:${escapePart(part)}`;
      return key;
    },
  };
}

/** The part of a key that Cluster hashes. */
export function hashTagOf(key: string): string {
  const start = key.indexOf('{') + 1;
  const end = key.indexOf('}', start);
  return start > 0 && end > start ? key.slice(start, end) : key;
}
