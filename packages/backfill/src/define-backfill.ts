import { SluicewayError } from '@sluiceway/core';
import { adminOf } from './admin.js';
import { dryRun } from './dry-run.js';
import { readParams } from './params.js';
import { createPlan } from './plan.js';
import { runHere } from './run-here.js';
import type { Untyped } from './sources/types.js';
import { findRun, startRun } from './start-run.js';
import { type BackfillStatus, toStatus } from './status.js';
import type { Backfill, BackfillOptions } from './types.js';
import { defineBackfillJob } from './work/job.js';

/** Describes a walk over many rows, each of which is processed exactly once. It connects to nothing. */
export function defineBackfill<Row = Record<string, Untyped>, Params = undefined, Input = Params>(
  options: BackfillOptions<Row, Params, Input>,
): Backfill<Row, Input>;
export function defineBackfill(options: BackfillOptions<unknown, unknown>): Backfill {
  const plan = createPlan(options);

  async function status(params?: unknown): Promise<BackfillStatus | undefined> {
    const run = await findRun(plan, (await readParams(plan, params)).id);
    return run && toStatus(run);
  }

  async function assertFinished(params?: unknown): Promise<void> {
    const found = await status(params);
    if (found?.state === 'completed') return;
    const where = found
      ? `its state is ${found.state}, with ${found.processed} rows done and ${found.failed} set aside`
      : 'it has not been started';
    throw new SluicewayError('BACKFILL_UNFINISHED', `${plan.owner} has not finished: ${where}.`);
  }

  const methods: Omit<Backfill, 'name' | 'perform' | 'with'> = {
    admin: adminOf(
      () => plan.db,
      async () => {},
    ),
    start: async (params, start = {}) => toStatus(await startRun(plan, params, start)),
    run: (run = {}) => runHere(plan, run),
    dryRun: (params, dry = {}) => dryRun(plan, params, dry),
    status,
    assertFinished,
    close: () => plan.databases.close(),
  };
  return Object.assign(defineBackfillJob(plan, options.queue, { tag: 'lane' }), methods);
}
