import { bullmqEngine } from '@sluiceway/bullmq-engine';
import { startPostgres } from '@sluiceway/harness';
import { redisEngine } from '@sluiceway/redis-engine';
import { type Scene, SHORT_LEASE } from '../scene.js';
import { postgresStore, sqliteStore } from '../sql-stores.js';
import { recordBackfill } from './backfill.js';
import { batch, chainedJob, limitedCapacity } from './groups.js';
import { handoff } from './handoff.js';
import { recordJobs } from './jobs.js';
import { limits } from './limits.js';
import { recordMerge } from './merge.js';
import { metrics } from './metrics.js';
import { bareKeys, operator } from './operator.js';

const recoverAfter = SHORT_LEASE;

/** By the name of the fixture's folder. */
export const scenes: Record<string, Scene> = {
  'redis-engine': (redis) => recordJobs(redisEngine(redis, { recoverAfter })),
  'bullmq-engine': (connection) => recordJobs(bullmqEngine({ connection, recoverAfter })),
  operator,
  'bare-keys': bareKeys,
  limits,
  batch,
  'chained-job': chainedJob,
  'limited-capacity': limitedCapacity,
  metrics,
  handoff,
  'backfill-sqlite': () => recordBackfill(sqliteStore),
  'backfill-postgres': async () => recordBackfill(postgresStore(await startPostgres())),
  'merge-sqlite': (redis) => recordMerge(redis, sqliteStore),
  'merge-postgres': async (redis) => recordMerge(redis, postgresStore(await startPostgres())),
};
