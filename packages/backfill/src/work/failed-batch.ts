import { classifySqlError, isTransientSqlError } from '@sluiceway/sql';
import { sql } from 'kysely';
import { backfillEvents } from '../events.js';
import type { Plan, Session } from '../plan.js';
import type { Page } from '../sources/reader.js';
import { addPart, type Part, savePart } from '../store/parts.js';
import { withRun } from '../store/runs.js';
import { toStoredText } from '../store/tables.js';
import type { FailedBatch } from './batch.js';
import { afterFailure, type Search } from './search.js';

/** Stops the run where it is. */
export async function failRun(plan: Plan, id: string, message: string): Promise<void> {
  await withRun(plan.db, id, async (run) => {
    if (run.state === 'running') await run.enter('failed', { error: toStoredText(message) });
  });
}

/** Moves the cursor past a row and records it, in one step, unless that would exceed the budget. */
async function setAside(
  { db, reader, plan }: Session,
  id: string,
  part: Part,
  { page, error }: { page: Page; error: Error },
  search: Search | undefined,
): Promise<void> {
  const key = reader.describe(page.cursor);
  const recorded = await withRun(db, id, async (run) => {
    if (run.state !== 'running') return false;
    const { errorBudget } = run.settings;
    if (run.failed >= errorBudget) {
      await savePart(run.trx, part, { pace: { ...part.pace, search: undefined } });
      const message = `The error budget of ${errorBudget} is spent. Stopped at ${key}: ${error.message}`;
      await run.enter('failed', { error: toStoredText(message) });
      return false;
    }
    const pace = { ...part.pace, search: page.done ? undefined : search };
    await savePart(run.trx, part, { cursor: page.cursor, done: page.done, pace });
    await addPart(
      run.trx,
      id,
      { lane: undefined, bounds: { only: page.cursor }, weight: 0, cursor: part.cursor, pace },
      { row_key: toStoredText(key), error: toStoredText(error.message), failed_at: Date.now() },
    );
    await run.update({ failed: sql`failed + 1` });
    return true;
  });
  if (recorded) backfillEvents.failed.publish({ name: plan.name, error, scope: 'row' });
}

/** Decides what follows a failure, stores that, and gives the time to wait first. */
export async function handleFailure(
  session: Session,
  id: string,
  part: Part,
  { error, page, culprit }: FailedBatch,
): Promise<number> {
  const { plan, db } = session;
  const kind = classifySqlError(error);
  const rows = page?.rows.length ?? 0;
  const general = rows === 0 || kind === 'schema' || kind === 'permission';
  const transient = isTransientSqlError(error);
  const verdict = afterFailure(part.pace.search, { rows, culprit, transient, general }, plan);
  if (verdict.action === 'set-aside') {
    await setAside(session, id, part, { page: page as Page, error }, verdict.search);
    return 0;
  }
  // A batch that outlasts the database's limit on statements must not come back at that size.
  const size = kind === 'timeout' ? Math.max(1, (rows || part.pace.size) / 2) : part.pace.size;
  const search = verdict.action === 'retry' ? verdict.search : undefined;
  await savePart(db.kysely, part, { pace: { ...part.pace, size, search } });
  if (verdict.action === 'retry') return verdict.waitMs;
  await failRun(plan, id, error.message);
  return 0;
}
