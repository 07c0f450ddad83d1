import type { Page } from '@sluiceway/core';
import { checkInteger, checkName, checkPage } from '@sluiceway/core/internal';
import type { Redis } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import { MAX_PARALLELISM } from './options.js';
import type {
  ChainedItemFailure,
  ChainedRun,
  ChainedRunProgress,
  ChainedRunState,
} from './progress.js';
import { keyOf, RunStore } from './run-store.js';
import { type RunReading, readRun, steerRun } from './scripts.js';

const RETRIES_PER_CALL = 500;

function stateOf(
  fields: Record<string, string | undefined>,
  [, , chains, stoppedChains]: RunReading,
): ChainedRunState {
  if (fields.completed) return 'completed';
  if (fields.paused) return 'paused';
  if (!fields.epoch) return 'listing';
  return chains === 0 && stoppedChains > 0 ? 'stopped' : 'running';
}

function reasonOf(run: ChainedRunProgress, stopReason: string): string | undefined {
  if (run.state === 'paused') return 'It was paused.';
  if (stopReason !== '') return stopReason;
  if (run.state !== 'running') return undefined;
  if (run.parallelism === 0) return 'Its parallelism is 0.';
  if (run.retrying > 0 && run.retrying === run.remaining) return 'The last items wait for a retry.';
  return undefined;
}

function progressOf(id: string, reading: RunReading): ChainedRunProgress {
  const [json, retrying, chains, stoppedChains, stopReason, recentRate] = reading;
  const fields: Record<string, string | undefined> = JSON.parse(json);
  const count = (field: string): number => (fields.epoch ? Number(fields[field]) : 0);
  const [total, done, failed] = [count('total'), count('done'), count('failed')];
  const remaining = total - done - failed;
  const state = stateOf(fields, reading);
  const rate = state === 'running' ? Number(recentRate) : 0;
  const run: ChainedRunProgress = {
    id,
    name: fields.name as string,
    payload: fields.payload ? JSON.parse(fields.payload) : undefined,
    state,
    total,
    done,
    failed,
    remaining,
    retrying,
    percent: total === 0 ? 0 : ((done + failed) * 100) / total,
    parallelism: Number(fields.override ?? fields.parallelism),
    chains,
    stoppedChains,
    rate,
    etaMs: rate > 0 ? Math.round((remaining * 1000) / rate) : undefined,
    startedAt: Number(fields.startedAt),
    updatedAt: Number(fields.updatedAt),
  };
  return { ...run, reason: reasonOf(run, stopReason) };
}

function failureOf(entry: string): ChainedItemFailure {
  const [failedAt, failure, item] = entry.split('\t') as [string, string, string];
  return { item: JSON.parse(item), ...JSON.parse(failure), failedAt: Number(failedAt) };
}

/** A run by its id. It needs none of the job's code: the workers start whatever chains it lacks. */
export function chainedRun(redis: Redis, id: string): ChainedRun {
  checkRedis(redis, 'chainedRun');
  const store = new RunStore(redis, checkName(id, 'chainedRun: id'));
  const steer = (action: string, ...value: number[]): Promise<number> =>
    store.call(steerRun, [redis.channel(store.signal), action, ...value]);
  return {
    id,
    async progress(): Promise<ChainedRunProgress | undefined> {
      const reading = await store.call(readRun);
      return reading === null ? undefined : progressOf(id, reading);
    },
    async failures(page: Page = {}): Promise<ChainedItemFailure[]> {
      const range = [store.key('failed'), ...checkPage(page, 'failures')];
      return (await redis.command<string[]>('lrange', range)).map(failureOf);
    },
    pause: async () => (await steer('pause')) > 0,
    resume: async () => (await steer('resume')) > 0,
    cancel: async () => (await steer('cancel')) > 0,
    async retryFailed(): Promise<number> {
      // Counted first, so that items which fail again meanwhile cannot keep this going.
      const count = await redis.command<number>('llen', [store.key('failed')]);
      let retried = 0;
      for (let left = count; left > 0; left -= RETRIES_PER_CALL) {
        retried += await steer('retry', Math.min(left, RETRIES_PER_CALL));
      }
      return retried;
    },
    async setParallelism(parallelism: number | undefined): Promise<boolean> {
      if (parallelism === undefined) return (await steer('parallelism')) > 0;
      checkInteger(parallelism, 'setParallelism: parallelism', 0, MAX_PARALLELISM);
      return (await steer('parallelism', parallelism)) > 0;
    },
  };
}

/** The runs of every chained job, latest first. Default limit 100, at most 1,000. */
export async function listChainedRuns(
  redis: Redis,
  page: Page = {},
): Promise<ChainedRunProgress[]> {
  checkRedis(redis, 'listChainedRuns');
  const range = [keyOf(redis, 'index'), ...checkPage(page, 'listChainedRuns')];
  const ids = await redis.command<string[]>('zrevrange', range);
  const runs = await Promise.all(ids.map((id) => chainedRun(redis, id).progress()));
  return runs.filter((run) => run !== undefined);
}
