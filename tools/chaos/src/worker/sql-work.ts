import { setTimeout as delay } from 'node:timers/promises';
import { type Backfill, defineBackfill } from '@sluiceway/backfill';
import { createMerge, defineMerge, type Merge } from '@sluiceway/migration-core';
import { z } from 'zod';
import type { Random } from '../random.js';
import type { Dialect } from '../terms.js';
import type { Sabotage } from './sabotage.js';
import type { WorkerSetup } from './setup.js';
import type { Witness } from './witness.js';

export interface SqlWork {
  backfills: Backfill[];
  merge: Merge;
  /** Starts the next pass of each backfill if the last is over, and asks for a few subjects. */
  produce(): Promise<void>;
}

function defineVisits(dialect: Dialect, db: string, { record }: Witness, bad: Sabotage): Backfill {
  return defineBackfill<{ id: number }, { pass: number }>({
    name: `visit-${dialect}`,
    db,
    params: z.object({ pass: z.number() }),
    source: { table: 'items', key: ['id'] },
    parallelism: 2,
    batchSize: 20,
    targetDuration: false,
    timeSlice: '1s',
    pause: 400,
    async processBatch(rows, { trx, params: { pass } }): Promise<void> {
      const visits = rows.map(({ id }) => ({ pass, item: id }));
      await trx.insertInto('visits').values(visits).execute();
      await bad.commitEarly(trx);
      // Gives faults an open transaction to hit.
      await delay(50);
    },
    onComplete: (_status, { params }) => record({ type: 'pass-completed', dialect, ...params }),
  });
}

export function defineSqlWork(
  { sql, users }: WorkerSetup,
  witness: Witness,
  sabotage: Sabotage,
  random: Random,
): SqlWork {
  const { record, logger } = witness;
  const walks = (Object.entries(sql.backfills) as [Dialect, string][]).map(([dialect, url]) => ({
    dialect,
    backfill: defineVisits(dialect, url, witness, sabotage),
    pass: 1,
  }));
  const { source, target, ledger } = sql;
  const merge = createMerge(
    defineMerge({
      subject: 'users',
      models: { posts: { owner: 'user_id' }, ...sabotage.mergeModels() },
    }),
    { name: 'forum', source, target, ledger, logger },
  );

  async function walkOn(walk: (typeof walks)[number]): Promise<void> {
    const { dialect, backfill } = walk;
    while ((await backfill.status({ pass: walk.pass }))?.state === 'completed') walk.pass++;
    const { pass } = walk;
    if ((await backfill.status({ pass })) === undefined) await backfill.start({ pass });
    record({ type: 'pass-started', dialect, pass });
  }

  // Some are asked for again, even while they are moving.
  async function request(): Promise<void> {
    const ids = Array.from({ length: 4 }, () => random.between(1, users));
    await merge.request(ids);
    record({ type: 'subjects-requested', ids });
  }

  return {
    backfills: walks.map(({ backfill }) => backfill),
    merge,
    produce: async () => void (await Promise.all([...walks.map(walkOn), request()])),
  };
}
