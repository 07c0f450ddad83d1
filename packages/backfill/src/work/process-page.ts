import { insertRows } from '@sluiceway/sql';
import { checkRelatedOptions, loadRelated } from '../load-related.js';
import type { Session } from '../plan.js';
import type { Page } from '../sources/reader.js';
import type { BackfillContext } from '../types.js';

type Occasion = Pick<BackfillContext, 'trx' | 'signal' | 'dryRun'> & {
  /** Told the position of each row as `processRow` is given it. */
  onRow?(index: number | undefined): void;
};

/** Hands a page to the application's function. */
export async function processPage(session: Session, page: Page, occasion: Occasion): Promise<void> {
  if (page.rows.length === 0) return;
  const { tables, databases, params } = session;
  const { trx, signal, dryRun, onRow } = occasion;
  const context: BackfillContext = {
    trx,
    params,
    parents: page.parents,
    signal,
    dryRun,
    insert: async (table, rows, options) =>
      insertRows(trx, await tables(trx, table), rows, options),
    async loadRelated(rows, options) {
      checkRelatedOptions(options);
      const own = options.db === undefined || options.db === session.plan.options.db;
      const db = own ? trx : databases.open(options.db ?? trx).kysely;
      return loadRelated(db, await tables(db, options.table), rows, options);
    },
  };
  const { options } = session.plan;
  // A copy, so that the count of rows holds whatever the function does to its list.
  if (options.processBatch) return void (await options.processBatch([...page.rows], context));
  for (const [index, row] of page.rows.entries()) {
    signal.throwIfAborted();
    onRow?.(index);
    await options.processRow?.(row, context);
  }
  onRow?.(undefined);
}
