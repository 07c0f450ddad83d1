import { randomUUID } from 'node:crypto';
import { SluicewayError } from '@sluiceway/core';
import { checkInteger, checkOptions } from '@sluiceway/core/internal';
import { classifySqlError } from '@sluiceway/sql';
import { retryRun, wrongState } from './admin.js';
import { backfillEvents } from './events.js';
import { type RunParams, readParams } from './params.js';
import { openSession, type Plan, type Session } from './plan.js';
import { checkSettings } from './settings.js';
import { type Run, readRuns, withRun } from './store/runs.js';
import {
  createTables,
  FORMAT_VERSION,
  PARTS,
  RUNS,
  toJson,
  unlessNoTables,
} from './store/tables.js';
import type { BackfillStartOptions } from './types.js';
import { checkSameSource } from './work/slice.js';

export async function findRun({ db }: Plan, id: string): Promise<Run | undefined> {
  return (await unlessNoTables(readRuns(db.kysely, 'id', id), []))[0];
}

/** A new run's row. Working it out proves that the source can be read, before anything is written. */
async function newRun(
  { plan, reader }: Session,
  params: RunParams,
): Promise<Record<string, unknown>> {
  const counted = await plan.options.count?.(params.value);
  const estimate = await reader.total();
  const now = Date.now();
  return {
    id: params.id,
    run: randomUUID(),
    version: FORMAT_VERSION,
    name: plan.name,
    params: toJson(params.input),
    source: reader.signature,
    state: 'running',
    settings: toJson(plan.settings),
    total:
      counted === undefined
        ? (estimate ?? null)
        : checkInteger(Number(counted), `${plan.owner}: count`, 0),
    measure: counted !== undefined || reader.countsRows ? 'rows' : 'weight',
    ...{ planned: 0, processed: 0, covered: 0, failed: 0, callback_due: 0 },
    ...{ started_at: now, updated_at: now },
  };
}

async function begin(
  session: Session,
  params: RunParams,
  overrides: object,
  old: Run | undefined,
): Promise<void> {
  const { db, plan } = session;
  const row = { ...(await newRun(session, params)), overrides: toJson(overrides) };
  await createTables(db);
  try {
    if (old === undefined) await db.kysely.insertInto(RUNS).values(row).execute();
    else {
      await withRun(db, old.run, async (run) => {
        if (run.state === 'running' || run.state === 'paused')
          throw wrongState(run, 'restarted', 'cancel it first');
        await run.trx.deleteFrom(PARTS).where('run', '=', run.run).execute();
        await run.trx.deleteFrom(RUNS).where('run', '=', run.run).execute();
        await run.trx.insertInto(RUNS).values(row).execute();
      });
    }
    backfillEvents.state.publish({ name: plan.name, id: params.id, state: 'running' });
  } catch (error) {
    // Another process has started the same run.
    if (classifySqlError(error) !== 'unique') throw error;
  }
}

async function carryOn(session: Session, old: Run, overrides: object): Promise<void> {
  await withRun(session.db, old.run, async (run) => {
    if (run.state === 'cancelled') {
      throw new SluicewayError(
        'BACKFILL_CANCELLED',
        `${session.owner} was cancelled; retry it to carry on from its cursor, or restart it.`,
      );
    }
    checkSameSource(run, session);
    await run.update({
      settings: toJson(session.plan.settings),
      overrides: toJson({ ...run.overrides, ...overrides }),
    });
    if (run.state === 'failed') await retryRun(run);
  });
}

export async function startRun(
  plan: Plan,
  given: unknown,
  options: BackfillStartOptions,
): Promise<Run> {
  checkOptions(options, `${plan.owner}: start`, ['restart', 'settings']);
  const overrides = checkSettings(options.settings ?? {}, `${plan.owner}: settings`);
  const params = await readParams(plan, given);
  const old = await findRun(plan, params.id);
  // The source of a completed run may be gone by now.
  if (old?.state === 'completed' && !options.restart) {
    if (old.callbackDue) await withRun(plan.db, old.run, (run) => run.update({ error: null }));
  } else {
    const session = await openSession(plan, params.value);
    const started =
      old && !options.restart
        ? carryOn(session, old, overrides)
        : begin(session, params, overrides, old);
    await started.finally(() => session.reader.close());
  }
  return (await findRun(plan, params.id)) as Run;
}
