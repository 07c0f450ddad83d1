import { checkName, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import {
  createKeyset,
  type ExactJson,
  exactFromJson,
  exactToJson,
  type KeysetCursor,
  type SqlHandle,
} from '@sluiceway/sql';
import type { ReaderSite } from './open-reader.js';
import type { Cursor, Page, Reader } from './reader.js';
import type { QuerySource, TableSource } from './types.js';

const TABLE_OPTIONS = ['table', 'key', 'direction', 'columns', 'where', 'exact', 'db', 'lock'];
const QUERY_OPTIONS = ['query', 'key', 'direction', 'db'];

const toKey = (cursor: Cursor): KeysetCursor | undefined =>
  (cursor as ExactJson[] | undefined)?.map(exactFromJson);

const toCursor = (key: KeysetCursor | undefined): Cursor => key?.map(exactToJson);

export async function openKeysetReader(
  source: TableSource | QuerySource<unknown>,
  site: ReaderSite,
): Promise<Reader> {
  const owner = `${site.owner}: source`;
  checkOptions(source, owner, 'table' in source ? TABLE_OPTIONS : QUERY_OPTIONS);
  const { db: elsewhere, lock, ...options } = { lock: false, ...source };
  if (lock && elsewhere !== undefined) {
    throw invalidSetting(`${owner}: lock`, lock, "leave it out, or leave out the source's db");
  }
  const { app } = elsewhere === undefined ? site.db : site.databases.open(elsewhere);
  const table = 'table' in options ? checkName(options.table, `${owner}: table`) : undefined;
  const keyset = await createKeyset<unknown>(
    app,
    table === undefined ? options : { ...options, table: await site.tables(app, table) },
  );
  return {
    signature: `${table ?? 'a query'} by ${keyset.key.join(', ')} ${source.direction ?? 'asc'}`,
    countsRows: !('where' in source && source.where !== undefined),
    async prepare({ after, through, only, limit }) {
      const range = only ? { at: toKey(only) } : { after: toKey(after), through: toKey(through) };
      const read = async (db: SqlHandle): Promise<Page> => {
        const page = await keyset.page(db, { ...range, limit, forUpdate: lock });
        return { ...page, cursor: toCursor(page.cursor), parents: [] };
      };
      if (elsewhere === undefined) return read;
      const page = await read(app);
      return async () => page;
    },
    async plan(from, rows) {
      const through = toCursor(await keyset.seek(app, toKey(from), rows));
      return through ? { after: from, through, weight: rows, next: through } : { after: from };
    },
    total: () => keyset.estimate(app),
    describe: (cursor) =>
      (toKey(cursor) ?? [])
        .map((value) => (Buffer.isBuffer(value) ? `0x${value.toString('hex')}` : String(value)))
        .map((text, index) => `${keyset.key[index]}=${text}`)
        .join(', '),
    async close() {},
  };
}
