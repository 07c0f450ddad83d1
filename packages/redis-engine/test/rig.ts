import { createLogger } from '@sluiceway/core';
import { type RedisServer, spawnScript, startRedis } from '@sluiceway/harness';
import { createJobs, defineJob, type JobsOptions, type Outcome } from '@sluiceway/jobs';
import { createRedis, type RedisOptions } from '@sluiceway/redis';
import { type RedisEngineOptions, redisEngine } from '@sluiceway/redis-engine';
import { afterAll, beforeEach, onTestFinished } from 'vitest';

/** One server for a test file, emptied before each test. */
export async function useServer(): Promise<RedisServer> {
  const server = await startRedis();
  beforeEach(() => server.client.flushall());
  afterAll(() => server.stop());
  return server;
}

interface OpenOptions extends Omit<JobsOptions, 'engine'> {
  redis?: RedisOptions;
  engine?: RedisEngineOptions;
}

/** An application with a connection of its own, closed when the test ends. */
export function open({ url }: { url: string }, options: OpenOptions = {}) {
  const redis = createRedis({ url, ...options.redis });
  const { redis: _, engine: engineOptions, ...rest } = options;
  const engine = redisEngine(redis, engineOptions);
  const jobs = createJobs({ logger: createLogger('silent'), ...rest, engine });
  onTestFinished(async () => {
    await jobs.close({ timeout: 0 });
    await redis.close();
  });
  return { redis, engine, jobs, admin: engine.admin };
}

/** A job that notes its payloads. */
export function recorder(name = 'Note', settings: { queue?: string; positional?: boolean } = {}) {
  const seen: unknown[] = [];
  const job = defineJob({
    name,
    ...settings,
    perform: (payload: unknown) => void seen.push(payload),
  });
  return { job, seen };
}

export const endWith = (jobOutcome: Outcome): Error =>
  Object.assign(new Error('held'), { jobOutcome });

export const untilAborted = (signal: AbortSignal): Promise<void> =>
  new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));

export const range = (length: number): number[] => Array.from({ length }, (_, index) => index);

/** A worker in a child process: see fixtures/worker.ts. */
export async function spawnWorker(url: string, engine: RedisEngineOptions = {}) {
  const file = new URL('./fixtures/worker.ts', import.meta.url);
  const child = await spawnScript(file, [url, JSON.stringify(engine)]);
  onTestFinished(async () => void (await child.kill()));
  return child;
}
