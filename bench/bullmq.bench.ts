// What the controls cost a BullMQ worker, and what parking saves beside the usual recipe.
import { setTimeout as delay } from 'node:timers/promises';
import { bullmqEngine, withControls } from '@sluiceway/bullmq-engine';
import { deferred, eventually, startRedis } from '@sluiceway/harness';
import { createJobs, defineJob, type Middleware } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { createRedis, type Redis } from '@sluiceway/redis';
import { throttle } from '@sluiceway/throttle';
import { DelayedError, type Job, Queue, Worker } from 'bullmq';
import { Redis as IoRedis } from 'ioredis';
import { Semaphore } from 'redis-semaphore';
import { compare, rate, scale } from './compare.js';

interface Task {
  tenant: string;
}

/** Starts a worker that calls `perform` for each job. Gives the function that stops it. */
type Start = (perform: () => Promise<void>, concurrency: number) => Promise<() => Promise<void>>;

const QUEUE = 'bench';
const DRAINED_JOBS = Math.ceil(20_000 * scale);
const BACKLOG = Math.max(Math.ceil(20_000 * scale), 1_000);
const LIMIT = 2;
const JOB_MS = 20;
const MEASURED_MS = 2_000;
const RECIPE_DELAY_MS = 1_000;

const server = await startRedis();
const connection = { host: '127.0.0.1', port: server.port };
const queue = new Queue<Task>(QUEUE, { connection, defaultJobOptions: { removeOnComplete: true } });

async function fill(count: number, tenants: number): Promise<void> {
  await server.client.flushall();
  const jobs = Array.from({ length: count }, (_, n) => ({
    name: 'Task',
    data: { tenant: `t${n % tenants}` },
  }));
  while (jobs.length > 0) await queue.addBulk(jobs.splice(0, 1_000));
}

function controls(redis: Redis, limit: number): Middleware<Task>[] {
  const perTenant = throttle<Task>(redis, { concurrency: { limit, key: (task) => task.tenant } });
  return [createKillswitch(redis).middleware, perTenant];
}

const bare: Start = async (perform, concurrency) => {
  const worker = new Worker(QUEUE, perform, { connection, concurrency });
  return () => worker.close();
};

const wrapped =
  (limit: number): Start =>
  async (perform, concurrency) => {
    const redis = createRedis({ url: server.url });
    const processor = withControls((_: Job<Task>) => perform(), { use: controls(redis, limit) });
    const worker = new Worker(QUEUE, processor, { connection, concurrency });
    await processor.attach(worker);
    return () => worker.close().then(() => redis.close());
  };

const engine =
  (limit: number): Start =>
  async (perform, concurrency) => {
    const redis = createRedis({ url: server.url });
    const use = controls(redis, limit);
    const task = defineJob({ name: 'Task', queue: QUEUE, use, perform: (_: Task) => perform() });
    const jobs = createJobs({ engine: bullmqEngine({ connection }), jobs: [task] });
    await jobs.work({ concurrency });
    return () => jobs.close().then(() => redis.close());
  };

/** A job that finds the semaphore full is delayed, and tries again. */
const recipe: Start = async (perform, concurrency) => {
  const client = new IoRedis({ ...connection, enableAutoPipelining: true });
  const process = async (job: Job<Task>, token?: string): Promise<void> => {
    const semaphore = new Semaphore(client, job.data.tenant, LIMIT, {
      acquireAttemptsLimit: 1,
      retryInterval: 0,
    });
    if (await semaphore.tryAcquire()) return perform().finally(() => semaphore.release());
    await job.moveToDelayed(Date.now() + RECIPE_DELAY_MS, token);
    throw new DelayedError();
  };
  const worker = new Worker(QUEUE, process, { connection, concurrency });
  return () => worker.close().then(() => client.disconnect());
};

const drain = (start: Start, tenants: number) => async (): Promise<number> => {
  await fill(DRAINED_JOBS, tenants);
  const drained = deferred();
  let left = DRAINED_JOBS;
  const perform = async (): Promise<void> => {
    if (--left === 0) drained.resolve();
  };
  const starting = start(perform, 50);
  const figure = await rate(DRAINED_JOBS, () => drained.promise);
  await (await starting)();
  return figure;
};

interface Paced {
  jobsPerSecond: number;
  commandsPerJob: number;
}

async function sample(finished: () => number): Promise<{ count: number; jobsPerSecond: number }> {
  const [before, startedAt] = [finished(), performance.now()];
  await delay(MEASURED_MS);
  const count = finished() - before;
  return { count, jobsPerSecond: (count * 1000) / (performance.now() - startedAt) };
}

/** Measures one tenant's backlog once every job has been fetched and held back. */
async function paceBacklog(start: Start): Promise<Paced> {
  await fill(BACKLOG, 1);
  let finished = 0;
  const stop = await start(() => delay(JOB_MS).then(() => void finished++), 50);
  await eventually(
    async () => ((await queue.getJob(String(BACKLOG)))?.attemptsStarted ?? 1) > 0,
    120_000,
  );
  await server.client.config('RESETSTAT');
  const { count, jobsPerSecond } = await sample(() => finished);
  const commands = await server.commandCount();
  await stop();
  return { jobsPerSecond, commandsPerJob: commands / count };
}

/**
 * About the most a limit could reach: each job promotes its successor, with no limiter and nothing
 * safe against a crash. Two PINGs stand for claiming the slot and for releasing it.
 */
async function promoteByHand(): Promise<number> {
  await server.client.flushall();
  const held = { name: 'Task', data: { tenant: 't0' }, opts: { delay: 3_600_000 } };
  const waiting = await queue.addBulk(Array(1_000).fill(held));
  const promoteNext = async (): Promise<void> => waiting.shift()?.promote();
  let finished = 0;
  const stop = await bare(async () => {
    await server.client.ping();
    await delay(JOB_MS);
    finished++;
    await server.client.ping();
    await promoteNext();
  }, 50);
  await Promise.all(Array.from({ length: LIMIT }, promoteNext));
  await eventually(() => finished > LIMIT);
  const { jobsPerSecond } = await sample(() => finished);
  await stop();
  return jobsPerSecond;
}

// Each gets the same work for the compiler to warm up.
for (const start of [bare, wrapped(1_000), engine(1_000)]) await drain(start, 1)();

for (const [name, start, tenants, target] of [
  ['withControls', wrapped, 1, 0.7],
  ['bullmqEngine', engine, 1, 0.7],
  // The hardest case: no two jobs of a turn share a key.
  ['withControls, 1,000 tenants', wrapped, 1_000, undefined],
] as const) {
  await compare({
    title: `No-op jobs through killswitch and an uncontended throttle: ${name}`,
    unit: 'jobs/s',
    target,
    contenders: { [name]: drain(start(1_000), tenants), 'bare BullMQ': drain(bare, tenants) },
  });
}

// Parking the backlog takes most of a round, so each round gives both figures.
const rounds: Paced[] = [];
const backlog = `${BACKLOG} jobs of one tenant, limit ${LIMIT}, ${JOB_MS} ms each`;
await compare({
  title: `${backlog}: Redis commands`,
  unit: 'commands/job',
  better: 'lower',
  target: 20,
  contenders: {
    async withControls(): Promise<number> {
      const paced = await paceBacklog(wrapped(LIMIT));
      rounds.push(paced);
      return paced.commandsPerJob;
    },
    'redis-semaphore and moveToDelayed': async () => (await paceBacklog(recipe)).commandsPerJob,
  },
});
await compare({
  title: `${backlog}: rate`,
  unit: 'jobs/s',
  target: 0.9,
  contenders: {
    withControls: async () => (rounds.shift() as Paced).jobsPerSecond,
    'promoting by hand, with no limiter': promoteByHand,
    ideal: async () => (LIMIT * 1000) / JOB_MS,
  },
});

await queue.close();
await server.stop();
