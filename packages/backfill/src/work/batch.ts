import { hasCode, SluicewayError } from '@sluiceway/core';
import { toError } from '@sluiceway/core/internal';
import { withoutAppPlugins } from '@sluiceway/sql';
import { backfillEvents } from '../events.js';
import type { Session } from '../plan.js';
import type { BackfillSettingValues } from '../settings.js';
import type { Page } from '../sources/reader.js';
import { type Part, savePart } from '../store/parts.js';
import { batchLimit, nextSize } from './pacing.js';
import { processPage } from './process-page.js';
import { afterSuccess } from './search.js';

export interface FailedBatch {
  error: Error;
  /** Undefined where the rows could not be read. */
  page: Page | undefined;
  culprit: number | undefined;
}

/** One transaction: lock the part, read, process, and move the cursor. */
export async function runBatch(
  session: Session,
  part: Part,
  settings: BackfillSettingValues,
  signal: AbortSignal,
): Promise<Part | FailedBatch> {
  let page: Page | undefined;
  let culprit: number | undefined;
  const onRow = (index: number | undefined): void => {
    culprit = index;
  };
  try {
    const limit = batchLimit(part.pace, settings);
    const read = await session.reader.prepare({ ...part.bounds, after: part.cursor, limit });
    const saved = await session.db.app.transaction().execute(async (trx) => {
      const own = withoutAppPlugins(trx);
      const locked = await savePart(own, part);
      // Counted from here, since a wait for the lock says nothing about the batch's size.
      const startedAt = performance.now();
      page = await read(trx);
      await processPage(session, page, { trx, signal, dryRun: false, onRow });
      // A function that stops early on the signal has not done all of its rows.
      signal.throwIfAborted();
      const durationMs = performance.now() - startedAt;
      const rows = page.rows.length;
      const pace = {
        size: nextSize(part.pace.size, { rows, durationMs, endsPart: page.done }, settings),
        last: { rows, durationMs, endedAt: Date.now() },
        search: page.done ? undefined : afterSuccess(part.pace.search, rows),
      };
      const changes = {
        cursor: page.cursor,
        done: page.done,
        processed: part.processed + rows,
        pace,
      };
      return savePart(own, locked, changes).catch((error: unknown) => {
        if (!hasCode(error, 'PART_MOVED')) throw error;
        // The lock was ours, so only a rollback can have changed the token.
        throw new SluicewayError(
          'TRANSACTION_ABORTED',
          'The batch caught an error that had ended its transaction.',
        );
      });
    });
    const rows = saved.processed - part.processed;
    if (rows > 0) {
      backfillEvents.batch.publish({
        name: session.plan.name,
        rows,
        durationMs: saved.pace.last?.durationMs ?? 0,
      });
    }
    return saved;
  } catch (error) {
    if (hasCode(error, 'PART_MOVED')) throw error;
    return { error: toError(error), page, culprit };
  }
}
