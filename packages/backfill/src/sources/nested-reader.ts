import { isDeepStrictEqual } from 'node:util';
import type { SqlHandle } from '@sluiceway/sql';
import type { Cursor, Page, Reader, ReadRequest } from './reader.js';

interface NestedCursor {
  /** The outer cursors before the parent and of the parent, which together find it again. */
  before?: Cursor;
  parent: Cursor;
  inner?: Cursor;
  /** The parent's rows have ended. */
  ended?: boolean;
}

interface Parent {
  cursor: Cursor;
  /** The parent, after its own. */
  lineage: unknown[];
  rows: Reader;
}

export function createNestedReader(
  outer: Reader,
  openInner: (parent: unknown) => Promise<Reader>,
  db: SqlHandle,
): Reader {
  let current: Parent | undefined;

  const readOuter = async (request: Omit<ReadRequest, 'limit'>): Promise<Page> =>
    (await outer.prepare({ ...request, limit: 1 }))(db);

  async function nextParent(from: Cursor): Promise<NestedCursor | undefined> {
    for (let before = from; ; ) {
      const { rows, cursor, done } = await readOuter({ after: before });
      if (rows.length > 0) return { before, parent: cursor };
      if (done) return undefined;
      before = cursor;
    }
  }

  /** Undefined where the parent has gone since. */
  async function enter({ before, parent: cursor }: NestedCursor): Promise<Parent | undefined> {
    if (current !== undefined && isDeepStrictEqual(current.cursor, cursor)) return current;
    await current?.rows.close();
    current = undefined;
    const { rows, parents } = await readOuter({ after: before, only: cursor });
    if (rows.length === 0) return undefined;
    current = { cursor, lineage: [...parents, rows[0]], rows: await openInner(rows[0]) };
    return current;
  }

  async function locate({ after, only }: ReadRequest): Promise<NestedCursor | undefined> {
    const last = after as NestedCursor | undefined;
    if (only === undefined) return last && !last.ended ? last : nextParent(last?.parent);
    const { before, parent } = only as NestedCursor;
    return {
      before,
      parent,
      inner: isDeepStrictEqual(last?.parent, parent) ? last?.inner : undefined,
    };
  }

  return {
    signature: `each of ${outer.signature}`,
    countsRows: false,
    async prepare(request) {
      const { after, through, only, limit } = request;
      const place = await locate(request);
      if (place === undefined)
        return async () => ({ rows: [], cursor: after, done: true, parents: [] });
      const oneParent = through !== undefined || only !== undefined;
      const parent = await enter(place);
      if (parent === undefined) {
        return async () => ({
          rows: [],
          cursor: { ...place, ended: true },
          done: oneParent,
          parents: [],
        });
      }
      const innerOnly = (only as NestedCursor | undefined)?.inner;
      const read = await parent.rows.prepare({ after: place.inner, only: innerOnly, limit });
      return async (trx) => {
        const { rows, cursor, done, parents } = await read(trx);
        return {
          rows,
          cursor: { ...place, inner: cursor, ended: done },
          done: done && oneParent,
          parents: [...parent.lineage, ...parents],
        };
      };
    },
    async plan(from) {
      const place = await nextParent(from);
      return place && { after: place, through: place.parent, weight: 1, next: place.parent };
    },
    total: () => outer.total(),
    describe(cursor) {
      const { parent, inner } = cursor as NestedCursor;
      const known = current !== undefined && isDeepStrictEqual(current.cursor, parent);
      return `${outer.describe(parent)} / ${known ? current?.rows.describe(inner) : JSON.stringify(inner)}`;
    },
    async close() {
      await current?.rows.close();
      await outer.close();
    },
  };
}
