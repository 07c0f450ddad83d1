import { setImmediate as nextTurn } from 'node:timers/promises';
import { dialectOf, type SqlHandle } from '@sluiceway/sql';
import {
  CompiledQuery,
  type DatabaseConnection,
  type QueryResult,
  type RawBuilder,
  sql,
} from 'kysely';

export type DriverRow = Record<string, unknown>;

/**
 * One query's rows, a page at a time, inside a transaction. Keyset pages would make the database
 * find and sort a large subject's rows again for each page. `pageRows` is asked before each page.
 */
export async function* streamRows(
  trx: SqlHandle,
  statement: RawBuilder<unknown>,
  pageRows: () => number,
): AsyncGenerator<DriverRow[]> {
  if (dialectOf(trx) === 'postgres') {
    await sql`declare sluiceway_rows no scroll cursor for ${statement}`.execute(trx);
    for (let wanted = 0, got = 0; got === wanted; ) {
      wanted = pageRows();
      const { rows } = await sql<DriverRow>`fetch ${sql.lit(wanted)} from sluiceway_rows`.execute(
        trx,
      );
      got = rows.length;
      if (got > 0) yield rows;
    }
    await sql`close sluiceway_rows`.execute(trx);
    return;
  }
  // Kysely's own stream would keep the transaction from other queries, which SQLite can run meanwhile.
  const connection = await trx.getExecutor().provideConnection(async (own) => own);
  const results = connection.streamQuery<DriverRow>(statement.compile(trx), pageRows());
  const pages = paginate(results, pageRows);
  yield* dialectOf(trx) === 'mysql' ? untilLost(pages, connection) : pages;
}

async function* paginate(
  results: AsyncIterable<QueryResult<DriverRow>>,
  pageRows: () => number,
): AsyncGenerator<DriverRow[]> {
  let page: DriverRow[] = [];
  let wanted = pageRows();
  for await (const { rows } of results) {
    for (const row of rows) page.push(row);
    if (page.length < wanted) continue;
    yield page;
    // SQLite answers without ever returning to the event loop.
    await nextTurn();
    page = [];
    wanted = pageRows();
  }
  if (page.length > 0) yield page;
}

/**
 * mysql2 reports a lost connection to every query but a stream, which would wait for ever. So a
 * plain query waits behind the stream, and hears of it.
 */
async function* untilLost(
  pages: AsyncGenerator<DriverRow[]>,
  connection: DatabaseConnection,
): AsyncGenerator<DriverRow[]> {
  // The first `next` sends the stream's query, which must go ahead.
  let next = pages.next();
  const behind = connection.executeQuery(CompiledQuery.raw('do 0'));
  let isLost = false;
  let giveUp: (error?: unknown) => void = () => {};
  behind.catch(() => {
    isLost = true;
    giveUp();
  });
  try {
    for (; ; next = pages.next()) {
      // Not Promise.race, through which `behind` would keep every page in memory.
      const { done, value } = await new Promise<IteratorResult<DriverRow[]>>((resolve, reject) => {
        giveUp = reject;
        next.then(resolve, reject);
        if (isLost) giveUp();
      });
      if (done) return;
      yield value;
    }
  } catch (error) {
    // If the connection is lost, this throws the driver's own word for it.
    await behind;
    throw error;
  } finally {
    // Not awaited: it queues behind a `next` that may never end.
    pages.return(undefined).catch(() => {});
  }
}

/** Runs `work` on one unchanging view of the source. */
export function inSnapshot<Result>(
  db: SqlHandle,
  work: (trx: SqlHandle) => Promise<Result>,
): Promise<Result> {
  const dialect = dialectOf(db);
  let builder = db.transaction().setAccessMode('read only');
  if (dialect !== 'sqlite') builder = builder.setIsolationLevel('repeatable read');
  return builder.execute(async (trx) => {
    // Cursors are read to their end, and these queries are too short to repay compiling.
    if (dialect === 'postgres') {
      await sql`select set_config('cursor_tuple_fraction', '1', true), set_config('jit', 'off', true)`.execute(
        trx,
      );
    }
    return work(trx);
  });
}
