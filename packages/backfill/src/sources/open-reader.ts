import { SluicewayError } from '@sluiceway/core';
import { checkFunction, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import type { Database } from '@sluiceway/sql';
import { csvStream } from '../csv/csv-stream.js';
import type { Databases, TableCache } from '../databases.js';
import { openKeysetReader } from './keyset-reader.js';
import { createNestedReader } from './nested-reader.js';
import type { Reader } from './reader.js';
import { createStreamReader, type RowStream } from './stream-reader.js';
import type { ArraySource, BackfillSource, CursorSource } from './types.js';

export interface ReaderSite {
  /** Starts error messages: `Backfill "add-one"`. */
  owner: string;
  db: Database;
  databases: Databases;
  tables: TableCache;
}

const KINDS = ['table', 'query', 'items', 'csv', 'cursor', 'each'];

export function checkSource(source: unknown, owner: string): void {
  const isObject = typeof source === 'object' && source !== null && !Array.isArray(source);
  if (isObject && KINDS.filter((kind) => kind in source).length === 1) return;
  // The value is not shown, since it may hold a database URL.
  throw new SluicewayError(
    'SETTING_INVALID',
    `${owner}: source is of no known kind; use an object with exactly one of ${KINDS.join(', ')}.`,
  );
}

function arrayStream(source: ArraySource<unknown>, owner: string): RowStream {
  checkOptions(source, owner, ['items']);
  const { items } = source;
  if (!Array.isArray(items)) throw invalidSetting(`${owner}: items`, items, 'use an array');
  return {
    signature: 'an array',
    *open(after) {
      for (let index = ((after as number | undefined) ?? -1) + 1; index < items.length; index++) {
        yield { row: items[index], cursor: index };
      }
    },
    total: async () => items.length,
    describe: (cursor) => `items[${cursor}]`,
  };
}

function cursorStream(source: CursorSource<unknown>, owner: string): RowStream {
  checkOptions(source, owner, ['cursor']);
  checkFunction(source.cursor, `${owner}: cursor`);
  return {
    signature: 'a cursor',
    open: (after) => source.cursor(after),
    total: async () => undefined,
    describe: (cursor) => `cursor ${JSON.stringify(cursor)}`,
  };
}

export async function openReader(source: BackfillSource, site: ReaderSite): Promise<Reader> {
  checkSource(source, site.owner);
  const owner = `${site.owner}: source`;
  if ('table' in source || 'query' in source) return openKeysetReader(source, site);
  if ('items' in source) return createStreamReader(arrayStream(source, owner));
  if ('cursor' in source) return createStreamReader(cursorStream(source, owner));
  if ('csv' in source) return createStreamReader(csvStream(source, owner));
  checkOptions(source, owner, ['each', 'source']);
  checkFunction(source.source, `${owner}: source`);
  const openInner = async (parent: unknown): Promise<Reader> =>
    openReader(await source.source(parent), site);
  return createNestedReader(await openReader(source.each, site), openInner, site.db.app);
}
