import { setTimeout as delay } from 'node:timers/promises';
import { defineChainedJob } from '@sluiceway/chained-job';
import { defineJob, type JobDefinition } from '@sluiceway/jobs';
import { createRateLimiter, rateLimit } from '@sluiceway/rate-limiter';
import type { Redis } from '@sluiceway/redis';
import { createSemaphore, throttle } from '@sluiceway/throttle';
import { now } from '../history.js';
import { LEASE_MS, RATE, SLOTS } from '../terms.js';
import type { Sabotage } from './sabotage.js';
import type { Witness } from './witness.js';

export interface Task {
  tenant: string;
  holdMs: number;
  failsOnce: boolean;
}

type TaskJob = 'plain' | 'limited' | 'metered' | 'paced' | 'guarded' | 'doomed';

export interface Workload extends Record<TaskJob, JobDefinition<Task>> {
  callback: JobDefinition<{ kind: string }>;
  chain: JobDefinition<{ chain: string; size: number }>;
  tick: JobDefinition<undefined>;
}

export function defineWorkload(
  redis: Redis,
  witness: Witness,
  sabotage: Sabotage,
  isProducing: () => boolean,
): Workload {
  const { record } = witness;
  const lease = LEASE_MS;
  const rate = { ...RATE, limit: sabotage.inflate('rates', RATE.limit) };
  const shared = { group: 'shared', limit: sabotage.inflate('slots', SLOTS.shared), lease };
  const perTenant = { group: 'tenant', limit: sabotage.inflate('slots', SLOTS.tenant), lease };
  const semaphore = createSemaphore(redis, {
    name: 'semaphore',
    limit: sabotage.inflate('slots', SLOTS.semaphore),
    lease,
    timeout: '2s',
  });
  const limiter = createRateLimiter(redis, {
    name: 'window',
    algorithm: 'fixed-window',
    onOutage: 'deny',
    ...rate,
  });

  return {
    plain: defineJob({
      name: 'Plain',
      async perform({ failsOnce, holdMs }: Task, { attempt }): Promise<void> {
        await delay(holdMs);
        if (failsOnce && attempt === 1) throw new Error('Planned failure');
      },
    }),
    limited: defineJob({
      name: 'Limited',
      use: [
        throttle<Task>(redis, {
          concurrency: [{ ...perTenant, key: ({ tenant }) => tenant }, shared],
        }),
      ],
      perform: ({ tenant, holdMs }: Task, { signal }) =>
        witness.hold(
          [
            ['tenant', tenant],
            ['shared', ''],
          ],
          Math.min(sabotage.inflate('slots', holdMs), lease * 2),
          signal,
        ),
    }),
    metered: defineJob({
      name: 'Metered',
      use: [throttle(redis, { threshold: { group: 'threshold', ...rate } })],
      perform: (_task: Task, job) => witness.spend('sliding-window', job),
    }),
    paced: defineJob({
      name: 'Paced',
      use: [
        throttle(redis, { concurrency: shared }),
        rateLimit(redis, { name: 'bucket', algorithm: 'token-bucket', ...rate }),
      ],
      perform(_task: Task, job): Promise<void> {
        witness.spend('token-bucket', job);
        return witness.hold([['shared', '']], 1, job.signal);
      },
    }),
    guarded: defineJob({
      name: 'Guarded',
      async perform({ holdMs }: Task): Promise<void> {
        const from = now();
        const takes = Array.from({ length: sabotage.inflate('rates', 2) }, () => limiter.take(''));
        for (const { allowed } of await Promise.all(takes)) {
          if (allowed) record({ type: 'spent', rate: 'fixed-window', from });
        }
        await semaphore.withinLimit('', ({ signal }) =>
          witness.hold([['semaphore', '']], holdMs, signal),
        );
      },
    }),
    doomed: defineJob({
      name: 'Doomed',
      retry: false,
      perform(_task: Task): never {
        throw new Error('Planned failure');
      },
    }),
    callback: defineJob({
      name: 'Callback',
      perform({ kind }: { kind: string }, { meta }): void {
        const { id } = meta.batch as { id: string };
        record({ type: 'callback', batch: id, kind, stamp: Number(meta.stamp) });
      },
    }),
    chain: defineChainedJob<{ chain: string; size: number }, number>(redis, {
      name: 'Chain',
      parallelism: 2,
      timeSlice: 60,
      batchSize: 5,
      itemBackoff: 50,
      items: ({ size }) => sabotage.thin(Array.from({ length: size }, (_, item) => item)),
      async process(item, { payload: { chain }, attempt }): Promise<void> {
        await delay(25);
        if (item === 3 && attempt === 1) throw new Error('Planned failure');
        record({ type: 'chain-item', chain, item });
      },
      onComplete: (_counts, { payload: { chain } }) => record({ type: 'chain-completed', chain }),
    }),
    tick: defineJob<undefined>({
      name: 'Tick',
      recurring: { every: '3s' },
      hooks: { beforeEnqueue: isProducing },
      perform(): void {},
    }),
  };
}
