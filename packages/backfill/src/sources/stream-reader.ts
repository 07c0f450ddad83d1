import { isDeepStrictEqual } from 'node:util';
import { SluicewayError } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import type { Cursor, Page, Reader, ReadRequest } from './reader.js';

export interface StreamEntry {
  row: unknown;
  cursor: Cursor;
}

/** A source that can only be read in order. */
export interface RowStream extends Pick<Reader, 'signature' | 'total' | 'describe'> {
  /** `again`: to read a row that was set aside. */
  open(after: Cursor, again: boolean): AsyncIterable<StreamEntry> | Iterable<StreamEntry>;
}

function checkCursor(cursor: Cursor, after: Cursor): void {
  if (cursor === undefined || !isDeepStrictEqual(JSON.parse(JSON.stringify(cursor)), cursor)) {
    throw new SluicewayError(
      'CURSOR_INVALID',
      `The cursor ${quote(cursor)} would not survive being saved; give { row, cursor } with a plain JSON cursor.`,
    );
  }
  if (isDeepStrictEqual(cursor, after)) {
    throw new SluicewayError(
      'CURSOR_STUCK',
      `The cursor cannot advance past ${quote(after)}; give only the rows that follow it.`,
    );
  }
}

/** Keeps the stream open from batch to batch, and opens it anew to go back. */
export function createStreamReader(stream: RowStream): Reader {
  let entries: AsyncIterator<StreamEntry> | Iterator<StreamEntry> | undefined;
  let position: Cursor;

  async function close(): Promise<void> {
    const open = entries;
    entries = undefined;
    await open?.return?.();
  }

  async function read({ after, only, limit }: ReadRequest): Promise<Page> {
    if (only !== undefined || !isDeepStrictEqual(position, after)) await close();
    if (entries === undefined) {
      const all = stream.open(after, only !== undefined);
      entries = Symbol.asyncIterator in all ? all[Symbol.asyncIterator]() : all[Symbol.iterator]();
    }
    const page: Page = { rows: [], cursor: after, done: false, parents: [] };
    while (page.rows.length < (only === undefined ? limit : 1) && !page.done) {
      const next = await entries.next();
      page.done = next.done === true;
      if (next.done) break;
      // A stream that starts with the row it was told to skip would do that row twice.
      if (page.rows.length === 0) checkCursor(next.value.cursor, after);
      page.rows.push(next.value.row);
      page.cursor = next.value.cursor;
    }
    if (page.rows.length > 1) checkCursor(page.cursor, after);
    position = page.cursor;
    if (only === undefined) return page;
    await close();
    // Another row in its place means that it is gone, and that other row has been done.
    const same = page.rows.length > 0 && stream.describe(page.cursor) === stream.describe(only);
    return { ...page, rows: same ? page.rows : [], done: true };
  }

  return {
    signature: stream.signature,
    total: stream.total,
    describe: stream.describe,
    countsRows: true,
    async prepare(request) {
      const page = await read(request).catch(async (error: unknown) => {
        await close();
        throw error;
      });
      return async () => page;
    },
    plan: async () => ({ after: undefined }),
    close,
  };
}
