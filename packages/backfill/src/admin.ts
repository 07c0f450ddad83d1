import { SluicewayError } from '@sluiceway/core';
import { checkInteger, checkName, checkOptions, quote } from '@sluiceway/core/internal';
import { type Database, type DatabaseSource, openDatabase } from '@sluiceway/sql';
import { type BackfillSettings, checkSettings } from './settings.js';
import { type BackfillState, type BackfillStatus, toStatus } from './status.js';
import { type LockedRun, type Run, readRuns, withRun } from './store/runs.js';
import { PARTS, toJson, unlessNoTables } from './store/tables.js';

export interface BackfillFailedRow {
  /** Such as `id=51`. */
  key: string;
  error: string;
  failedAt: number;
}

/**
 * Inspects and steers runs with nothing but their database. `id` is a run's id, or the name of a
 * backfill that has one run. A change reaches workers within one batch.
 */
export interface BackfillAdmin {
  list(): Promise<BackfillStatus[]>;
  /** Throws `BACKFILL_UNKNOWN`. */
  status(id: string): Promise<BackfillStatus>;
  /** Oldest first; by default the first 100. */
  failedRows(id: string, page?: { limit?: number; offset?: number }): Promise<BackfillFailedRow[]>;
  pause(id: string): Promise<BackfillStatus>;
  /** Carries on after a pause or a failure. Rows that were set aside stay so. */
  resume(id: string): Promise<BackfillStatus>;
  /** Ends the run, so that starting it is refused. Its cursor is kept for `retry`. */
  cancel(id: string): Promise<BackfillStatus>;
  /** Takes up the rows that were set aside, and carries on after a failure or a cancellation. */
  retry(id: string): Promise<BackfillStatus>;
  /** These outrank the definition's settings for the rest of the run. */
  set(id: string, settings: BackfillSettings): Promise<BackfillStatus>;
  close(): Promise<void>;
}

export function wrongState(run: Run, action: string, fix?: string): SluicewayError {
  const message = `Backfill ${quote(run.id)} is ${run.state}, so cannot be ${action}`;
  return new SluicewayError('BACKFILL_WRONG_STATE', `${message}${fix ? `; ${fix}` : ''}.`);
}

export async function retryRun(run: LockedRun): Promise<void> {
  if (run.state === 'completed') return;
  await run.trx
    .updateTable(PARTS)
    .set({ kind: 'retry' })
    .where('run', '=', run.run)
    .where('kind', '=', 'aside')
    .execute();
  await run.update({ failed: 0 });
  if (run.state === 'failed' || run.state === 'cancelled') await run.enter('running');
}

const move =
  (to: BackfillState, from: BackfillState[], action: string) =>
  async (run: LockedRun): Promise<void> => {
    if (from.includes(run.state)) return run.enter(to);
    if (run.state === to) return;
    throw wrongState(run, action, run.state === 'cancelled' ? 'retry it to carry on' : undefined);
  };

export function adminOf(db: () => Database, close: () => Promise<void>): BackfillAdmin {
  const read = (by?: 'id' | 'name', value?: string): Promise<Run[]> =>
    unlessNoTables(readRuns(db().kysely, by, value), []);

  async function find(id: string): Promise<Run> {
    const exact = await read('id', checkName(id, 'The backfill'));
    const [run, ...others] = exact.length > 0 ? exact : await read('name', id);
    if (run === undefined) {
      throw new SluicewayError(
        'BACKFILL_UNKNOWN',
        `No backfill ${quote(id)} has been started in ${db().label}.`,
      );
    }
    if (others.length === 0) return run;
    const ids = quote([run, ...others].map((each) => each.id));
    throw new SluicewayError(
      'BACKFILL_AMBIGUOUS',
      `Backfill ${quote(id)} has several runs; use one of ${ids}.`,
    );
  }

  async function change(
    id: string,
    work: (run: LockedRun) => Promise<void>,
  ): Promise<BackfillStatus> {
    const run = await find(id);
    await withRun(db(), run.run, work);
    return toStatus(await find(run.id));
  }

  return {
    list: async () => (await read()).map((run) => toStatus(run)),
    status: async (id) => toStatus(await find(id)),
    async failedRows(id, page = {}) {
      checkOptions(page, 'failedRows', ['limit', 'offset']);
      const rows = await db()
        .kysely.selectFrom(PARTS)
        .select(['row_key', 'error', 'failed_at'])
        .where('run', '=', (await find(id)).run)
        .where('kind', '=', 'aside')
        .orderBy('failed_at')
        .orderBy('id')
        .limit(checkInteger(page.limit ?? 100, 'failedRows: limit', 1))
        .offset(checkInteger(page.offset ?? 0, 'failedRows: offset', 0))
        .execute();
      return rows.map((row) => ({
        key: row.row_key,
        error: row.error,
        failedAt: Number(row.failed_at),
      }));
    },
    pause: (id) => change(id, move('paused', ['running'], 'paused')),
    resume: (id) => change(id, move('running', ['paused', 'failed'], 'resumed')),
    cancel: (id) => change(id, move('cancelled', ['running', 'paused', 'failed'], 'cancelled')),
    retry: (id) => change(id, retryRun),
    async set(id, settings) {
      const values = checkSettings(settings, `Backfill ${quote(id)}`);
      return change(id, (run) =>
        run.update({ overrides: toJson({ ...run.overrides, ...values }) }),
      );
    },
    close,
  };
}

export function openBackfillAdmin(source: DatabaseSource): BackfillAdmin {
  const db = openDatabase(source);
  return adminOf(() => db, db.close);
}
