import type { Page } from '@sluiceway/core';
import { checkPage } from '@sluiceway/core/internal';
import type { Engine, StoredJob } from '@sluiceway/jobs';
import { membershipOf } from './notes.js';
import { type BatchStore, readBatch, SIGNAL, steerBatch } from './store.js';
import type { Batch, BatchFailure, BatchProgress, BatchState } from './types.js';

type Counts = Pick<BatchProgress, 'pending' | 'done' | 'failed' | 'cancelled'>;
type Moment = 'created' | 'updated' | 'filled' | 'interrupted' | 'paused' | 'cancelled';
type Stored = Counts &
  Partial<Record<`${Moment | 'complete' | 'success'}At` | 'description', string>>;

function stateOf(stored: Stored): BatchState {
  if (stored.successAt) return 'succeeded';
  if (stored.cancelledAt) return 'cancelled';
  if (stored.completeAt && stored.pending === 0) return 'complete';
  if (stored.pausedAt) return 'paused';
  return stored.filledAt ? 'running' : 'filling';
}

function progressOf(id: string, [json, recentRate]: [string, string]): BatchProgress {
  const stored: Stored = JSON.parse(json);
  const { pending, done, failed, cancelled } = stored;
  const total = pending + done + failed + cancelled;
  const state = stateOf(stored);
  const rate = state === 'running' || state === 'filling' ? Number(recentRate) : 0;
  const interruption = stored.interruptedAt && 'Its creator failed before it had added every job.';
  const percentOfNone = stored.completeAt ? 100 : 0;
  return {
    id,
    description: stored.description || undefined,
    state,
    reason: state === 'paused' ? 'It was paused.' : interruption,
    total,
    pending,
    done,
    failed,
    cancelled,
    percent: total === 0 ? percentOfNone : ((total - pending) * 100) / total,
    rate,
    etaMs: rate > 0 ? Math.round((pending * 1000) / rate) : undefined,
    createdAt: Number(stored.createdAt),
    updatedAt: Number(stored.updatedAt),
    completedAt: stored.completeAt ? Number(stored.completeAt) : undefined,
  };
}

async function readFailures(store: BatchStore, id: string, page: Page): Promise<BatchFailure[]> {
  const range = [store.key(id, 'failed'), ...checkPage(page, 'failures'), 'WITHSCORES'];
  const scored = (await store.redis.command<string[]>('zrange', range)).flat();
  const ids = scored.filter((_, index) => index % 2 === 0);
  if (ids.length === 0) return [];
  const fields = [store.key(id, 'members'), ...ids];
  const members = await store.redis.command<(string | null)[]>('hmget', fields);
  return members.flatMap((member, index) => {
    // It may have been retried between the two reads.
    if (!member?.startsWith('{')) return [];
    return { id: ids[index], ...JSON.parse(member), failedAt: Number(scored[2 * index + 1]) };
  });
}

async function retryDeadMembers(engine: Engine, id: string): Promise<number> {
  // All are found before any is retried, since a retry moves the pages.
  const members: StoredJob[] = [];
  let cursor: string | undefined;
  do {
    const page = await engine.admin.list({ state: 'dead', limit: 1_000, cursor });
    members.push(...page.jobs.filter(({ meta }) => membershipOf(meta) === id));
    cursor = page.cursor;
  } while (cursor !== undefined);
  return members.length === 0 ? 0 : engine.admin.retry(members);
}

export function batchHandle(store: BatchStore, id: string): Batch {
  const steer = async (action: string): Promise<boolean> =>
    (await store.call(steerBatch, id, [store.redis.channel(SIGNAL), action])) === 1;
  return {
    id,
    async progress(): Promise<BatchProgress | undefined> {
      const reading = await store.call(readBatch, id);
      return reading === null ? undefined : progressOf(id, reading);
    },
    failures: (page = {}) => readFailures(store, id, page),
    pause: () => steer('pause'),
    resume: () => steer('resume'),
    cancel: () => steer('cancel'),
    retryFailed: (engine) => retryDeadMembers(engine, id),
  };
}
