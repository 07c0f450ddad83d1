// One tenant's backlog under a limit: its own pace, its cost to Redis, and its effect on others.
import { setTimeout as delay } from 'node:timers/promises';
import { deferred, eventually, startRedis } from '@sluiceway/harness';
import { createJobs, defineJob } from '@sluiceway/jobs';
import { createRedis, createSettings } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import { throttle } from '@sluiceway/throttle';
import { DelayedError, Queue, Worker } from 'bullmq';
import { Redis as Ioredis } from 'ioredis';
import { Semaphore } from 'redis-semaphore';
import { compare, formatFigure, median, scale } from './compare.js';

const BACKLOG = Math.ceil(20_000 * scale);
const [LIMIT, JOB_MS, CONCURRENCY] = [2, 20, 50];
// The whole backlog would take minutes, so its pace is sampled.
const SAMPLE_MS = 10_000;
const PEER_DELAY_MS = 100;
const server = await startRedis([
  '--slowlog-log-slower-than',
  '1000',
  '--slowlog-max-len',
  '100000',
]);

type Payload = { tenant: string };
type Perform = (payload: Payload) => Promise<void>;

interface Site {
  enqueue(payloads: Payload[]): Promise<unknown>;
  work(): Promise<unknown>;
  close(): Promise<unknown>;
  /** Whether a backlog's first pass through the worker is paid once for each job. */
  parks: boolean;
}

function parking(perform: Perform): Site {
  const redis = createRedis({ url: server.url });
  const concurrency = { limit: LIMIT, key: (payload: Payload): string => payload.tenant };
  const job = defineJob({ name: 'Sync', use: [throttle(redis, { concurrency })], perform });
  const jobs = createJobs({ engine: redisEngine(redis), jobs: [job] });
  return {
    enqueue: (payloads) => jobs.enqueueMany(job, payloads),
    work: () => jobs.work({ concurrency: CONCURRENCY }),
    close: () => jobs.close().then(() => redis.close()),
    parks: true,
  };
}

function delaying(perform: Perform): Site {
  const connection = { host: '127.0.0.1', port: server.port };
  const client = new Ioredis(server.url, { enableAutoPipelining: true });
  const queue = new Queue('sync', { connection, defaultJobOptions: { removeOnComplete: true } });
  const worker = new Worker<Payload>(
    'sync',
    async (job, token) => {
      const options = { acquireAttemptsLimit: 1, retryInterval: 0 };
      const semaphore = new Semaphore(client, job.data.tenant, LIMIT, options);
      if (await semaphore.tryAcquire()) return perform(job.data).finally(() => semaphore.release());
      await job.moveToDelayed(Date.now() + PEER_DELAY_MS, token);
      throw new DelayedError();
    },
    { connection, concurrency: CONCURRENCY, autorun: false },
  );
  return {
    enqueue: (payloads) => queue.addBulk(payloads.map((data) => ({ name: 'Sync', data }))),
    work: async () => void worker.run(),
    close: () => Promise.all([worker.close(), queue.close()]).then(() => client.disconnect()),
    parks: false,
  };
}

type Figures = Record<'pace' | 'commands' | 'behindMs' | 'laterMs', number>;

async function measure(open: (perform: Perform) => Site): Promise<Figures> {
  await server.client.flushall();
  let finished = 0;
  let otherStarted = deferred();
  const site = open(async ({ tenant }) => {
    if (tenant !== 'big') return otherStarted.resolve();
    await delay(JOB_MS);
    finished++;
  });
  const timeOther = async (begin: () => Promise<unknown>): Promise<number> => {
    otherStarted = deferred();
    const startedAt = performance.now();
    await Promise.all([begin(), otherStarted.promise]);
    return performance.now() - startedAt;
  };
  const small = [{ tenant: 'small' }];
  await site.enqueue([...Array(BACKLOG).fill({ tenant: 'big' }), ...small]);
  await server.client.config('RESETSTAT');
  const behindMs = await timeOther(site.work);
  const firstPass = await server.commandCount();
  const [finishedBefore, sampledAt] = [finished, performance.now()];
  await delay(SAMPLE_MS);
  const sampled = finished - finishedBefore;
  const pace = (sampled * 1000) / (performance.now() - sampledAt);
  const steady = ((await server.commandCount()) - firstPass) / sampled;
  const laterMs = await timeOther(() => site.enqueue(small));
  await site.close();
  return { pace, commands: steady + (site.parks ? firstPass / BACKLOG : 0), behindMs, laterMs };
}

const sites = { sluiceway: parking, 'BullMQ, redis-semaphore, moveToDelayed': delaying };
const results = new Map(Object.keys(sites).map((name) => [name, [] as Figures[]]));

/** The first comparison measures; the others read their figure from the same rounds. */
async function report(
  figure: keyof Figures,
  title: string,
  unit: string,
  bound: number,
): Promise<void> {
  const contenders = Object.entries(sites).map(([name, open]) => {
    const rounds = results.get(name) as Figures[];
    let round = 0;
    const next = async (): Promise<number> => {
      if (round === rounds.length) rounds.push(await measure(open));
      return (rounds[round++] as Figures)[figure];
    };
    return [name, next];
  });
  const better = figure === 'pace' ? 'higher' : 'lower';
  await compare({ title, unit, better, contenders: Object.fromEntries(contenders) });
  const ours = median((results.get('sluiceway') as Figures[]).map((round) => round[figure]));
  const isMet = better === 'higher' ? ours >= bound : ours <= bound;
  console.log(`  target ${bound} ${unit}: ${isMet ? 'met' : 'MISSED'}`);
}

const ideal = (LIMIT * 1000) / JOB_MS;
await report(
  'pace',
  `${BACKLOG} jobs of one tenant, at best ${ideal} a second`,
  'jobs/s',
  ideal * 0.9,
);
await report('commands', 'Redis commands for each finished job, parking included', 'commands', 60);
await report('behindMs', "Another tenant's job, enqueued right behind the backlog", 'ms', 2_000);
await report('laterMs', "Another tenant's job, once the backlog is held back", 'ms', 50);

/** Parks jobs under a limit of 0, and then raises it. Gives the microseconds that each job took. */
async function parkAndRelease(count: number): Promise<number> {
  await server.client.flushall();
  const redis = createRedis({ url: server.url });
  const settings = createSettings(redis);
  const drained = deferred();
  let left = count;
  const job = defineJob({
    name: 'Sync',
    use: [throttle(redis, { concurrency: { limit: settings.live('limit', 0) } })],
    perform: (_: number) => --left === 0 && drained.resolve(),
  });
  const jobs = createJobs({ engine: redisEngine(redis), jobs: [job] });
  for (let from = 0; from < count; from += 10_000) {
    await jobs.enqueueMany(job, Array(Math.min(10_000, count - from)).fill(0));
  }
  await server.client.slowlog('RESET');
  const startedAt = performance.now();
  await jobs.work({ concurrency: 200 });
  await eventually(async () => (await jobs.engine.admin.stats()).parked === count, 3_600_000);
  const parkedAt = performance.now();
  await settings.set('limit', count);
  await drained.promise;
  const endedAt = performance.now();
  const slow = (await server.client.slowlog('GET', 100_000)) as [number, number, number][];
  const longestMs = slow.reduce((longest, entry) => Math.max(longest, entry[2]), 1_000) / 1_000;
  await jobs.close();
  await redis.close();
  const each = (ms: number): string => `${formatFigure((ms * 1000) / count)} µs each`;
  console.log(
    `  ${String(count).padStart(8)} jobs: parking ${each(parkedAt - startedAt)}, releasing ${each(endedAt - parkedAt)};`,
    `no command over ${formatFigure(longestMs)} ms; target 50 ms: ${longestMs <= 50 ? 'met' : 'MISSED'}`,
  );
  return ((endedAt - startedAt) * 1000) / count;
}

console.log('\nParking a backlog and releasing it (one run of each size)');
const few = await parkAndRelease(Math.ceil(100_000 * scale));
const many = await parkAndRelease(Math.ceil(1_000_000 * scale));
console.log(`  ten times the jobs cost ${(many / few).toFixed(2)}× as much each; linear is 1×`);

await server.stop();
