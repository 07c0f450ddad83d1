// The metrics know the other packages only by their channels' names, so these run the real ones.
import { join } from 'node:path';
import { backfillEvents, defineBackfill } from '@sluiceway/backfill';
import { batchEvents, createBatches } from '@sluiceway/batch';
import { chainedJobEvents, defineChainedJob } from '@sluiceway/chained-job';
import { handoffEvents } from '@sluiceway/domain-handoff';
import { eventually, hasPrograms, type RedisServer, startRedis, tempDir } from '@sluiceway/harness';
import { createJobs, defineJob } from '@sluiceway/jobs';
import { createKillswitch, killswitchEvents } from '@sluiceway/killswitch';
import { defineLimitedCapacityJob, limitedCapacityEvents } from '@sluiceway/limited-capacity';
import { createMerge, defineMerge, mergeEvents } from '@sluiceway/migration-core';
import { createRateLimiter, rateLimit, rateLimiterEvents } from '@sluiceway/rate-limiter';
import { createRedis } from '@sluiceway/redis';
import { redisEngine, redisEngineEvents } from '@sluiceway/redis-engine';
import { createSemaphore, throttle, throttleEvents } from '@sluiceway/throttle';
import Database from 'better-sqlite3';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { createSites, OLD, Visitor } from '../../domain-handoff/test/fixtures/sites.js';
import { PACKAGE_RULES } from '../src/worker/package-rules.js';
import { lintPage, openMetrics, recordingLogger } from './helpers.js';

const TENANT = 'secret-tenant';
const canLint = hasPrograms('promtool');
let server: RedisServer;
beforeAll(async () => {
  server = await startRedis();
});
afterAll(() => server.stop());

async function open(options = {}) {
  await server.client.flushall();
  const redis = createRedis({ url: server.url, timeout: '30s', namespace: false });
  const metrics = await openMetrics({ redis, ...options });
  onTestFinished(() => redis.close());
  return {
    redis,
    scrape: metrics.scrape,
    openJobs(jobs: any[], use: any[] = []) {
      const made = createJobs({ engine: redisEngine(redis), jobs, use, logger: recordingLogger() });
      onTestFinished(() => made.close({ timeout: 0 }));
      return made;
    },
    /** Waits for the lines, which may leave out `sluiceway_`, and checks the whole page. */
    async expectLines(...lines: (string | RegExp)[]) {
      const text = await eventually(async () => {
        const { text } = await metrics.scrape();
        expect(text.replace(/^sluiceway_/gm, '').split('\n')).toEqual(
          expect.arrayContaining(
            lines.map((line) => (typeof line === 'string' ? line : expect.stringMatching(line))),
          ),
        );
        return text;
      });
      expect(text).not.toContain(TENANT);
      expect(metrics.logger.warnings).toEqual([]);
      if (!canLint) return;
      // promtool frowns on some of the names that are kept for existing dashboards.
      const ours = text.replace(/^(# \w+ )?(sidekiq_|limited_capacity_worker_remaining).*\n/gm, '');
      expect(lintPage(ours)).toEqual({ status: 0, output: '' });
    },
  };
}

function sqliteWith(statements: string) {
  const path = join(tempDir(), 'data.db');
  new Database(path).exec(statements).close();
  return `sqlite:${path}`;
}

test('every channel of every package has a metric, and every metric a channel', () => {
  const packages = [
    throttleEvents,
    rateLimiterEvents,
    killswitchEvents,
    limitedCapacityEvents,
    chainedJobEvents,
    batchEvents,
    backfillEvents,
    mergeEvents,
    handoffEvents,
    redisEngineEvents,
  ];
  const published = packages.flatMap((events) => Object.values(events).map(({ name }) => name));
  const heard = Object.values(PACKAGE_RULES).flatMap((rules) =>
    rules.map(({ channel }) => `sluiceway:${channel}`),
  );
  expect(new Set(heard)).toEqual(new Set(published));
});

test('throttles, semaphores and rate limits show by name, never by key', async () => {
  const { redis, openJobs, expectLines } = await open({ naming: 'sidekiq-prometheus' });
  const key = () => TENANT;
  const perform = () => {};
  const hourly = { name: 'hourly', limit: 1, period: '1h', key };
  const throttled = defineJob({
    name: 'A',
    use: [throttle(redis, { threshold: hourly })],
    perform,
  });
  const limited = defineJob({
    name: 'B',
    use: [rateLimit(redis, { ...hourly, name: 'mail' })],
    perform,
  });
  const requeue = {
    threshold: hourly,
    whenFull: 'requeue',
    cooldownThreshold: 1,
    cooldownPeriod: '1h',
  } as const;
  const requeued = defineJob({
    name: 'C',
    queue: 'slow',
    use: [throttle(redis, requeue)],
    perform,
  });
  const jobs = openJobs([throttled, limited, requeued]);
  for (const job of [throttled, limited, requeued]) await jobs.enqueueMany(job, [1, 2]);
  await jobs.work({ concurrency: 1 });
  const limiter = createRateLimiter(redis, { name: 'api', limit: 1, period: '1h' });
  const semaphore = createSemaphore(redis, { name: 'db', limit: 1, lease: '1s' });
  for (const _ of [1, 2]) await Promise.all([limiter.take(TENANT), semaphore.tryAcquire(TENANT)]);
  await semaphore.reset(TENANT);
  await expectLines(
    'throttle_holds_total{action="park",job_name="A",queue="default",rule="hourly"} 1',
    'rate_limiter_holds_total{action="park",job_name="B",queue="default",rule="mail"} 1',
    'job_holds_total{by="throttle",job_name="A",queue="default"} 1',
    'job_holds_total{by="rate-limiter",job_name="B",queue="default"} 1',
    'sidekiq_job_over_limit{class="A",queue="default"} 1',
    'sidekiq_job_over_limit{class="B",queue="default"} 1',
    /^throttle_cooldowns_total\{queue="slow"\} \d/,
    'throttle_leases_lost_total 1',
    'rate_limiter_decisions_total{limiter="api",outcome="allowed"} 1',
    'rate_limiter_decisions_total{limiter="api",outcome="denied",reason="limit"} 1',
    'semaphore_wait_seconds_count{outcome="acquired",semaphore="db"} 1',
    'semaphore_wait_seconds_count{outcome="refused",semaphore="db"} 1',
  );
});

test('a killswitch shows while it is set, with what it stopped', async () => {
  const { redis, openJobs, expectLines, scrape } = await open();
  const killswitch = createKillswitch(redis);
  const job = defineJob({ name: 'A', perform() {} });
  const jobs = openJobs([job], [killswitch.middleware]);
  await jobs.enqueue(job);
  await killswitch.set('A', 'dead');
  await jobs.work();
  await expectLines(
    'killswitch_active{mode="dead",switch="A"} 1',
    'killswitch_stops_total{job_name="A",mode="dead",queue="default",stage="perform"} 1',
    'job_holds_total{by="killswitch",job_name="A",queue="default"} 1',
    'job_deaths_total{job_name="A",queue="default"} 1',
  );
  await killswitch.clear('A');
  await eventually(async () => (await scrape()).find('sluiceway_killswitch_active').length === 0);
});

test('limited capacity, chains, batches and the engine show their work', async () => {
  const { redis, openJobs, expectLines } = await open();
  const drain = defineLimitedCapacityJob(redis, {
    name: 'Drain',
    queue: 'idle',
    maxRunningJobs: 3,
    remainingWorkCount: () => 8,
    performWork() {},
  });
  const chain = defineChainedJob(redis, {
    name: 'Chain',
    parallelism: 1,
    itemRetry: 1,
    itemBackoff: 0,
    items: () => [1, 2, 3, 4],
    process(item) {
      if (item === 4) throw new Error('No.');
    },
  });
  const member = defineJob({ name: 'Member', perform() {} });
  const batches = createBatches(redis);
  const jobs = openJobs([drain, chain, member], [batches.middleware]);
  await drain.fill(jobs);
  await jobs.enqueue(chain);
  await batches.create(jobs, { onSuccess: { job: member } }, (batch) => batch.enqueue(member));
  await server.client.lpush('queue:default', 'no job');
  await jobs.work({ queues: ['default'] });
  await expectLines(
    /^limited_capacity_worker_running_jobs\{worker="Drain"\} \d$/,
    'limited_capacity_worker_max_running_jobs{worker="Drain"} 3',
    'limited_capacity_worker_remaining_work_count{worker="Drain"} 8',
    'chained_job_starts_total{job_name="Chain"} 1',
    'chained_job_completions_total{job_name="Chain"} 1',
    'chained_job_items_total{job_name="Chain",outcome="done"} 3',
    'chained_job_items_total{job_name="Chain",outcome="retried"} 1',
    'chained_job_items_total{job_name="Chain",outcome="failed"} 1',
    /^chained_job_slice_seconds_count\{job_name="Chain"\} [1-9]/,
    'batch_creations_total 1',
    'batch_completions_total{outcome="succeeded"} 1',
    'batch_callbacks_total{kind="success"} 1',
    'unparsable_jobs_total{queue="default"} 1',
  );
});

test('a chain that a killswitch ends is counted', async () => {
  const { redis, openJobs, expectLines } = await open();
  const killswitch = createKillswitch(redis);
  const chain = defineChainedJob(redis, {
    name: 'Chain',
    parallelism: 1,
    timeSlice: 1,
    items: () => Array.from({ length: 1000 }, (_, n) => n),
    process: () => killswitch.set('Chain', 'dead'),
  });
  const jobs = openJobs([chain], [killswitch.middleware]);
  await jobs.enqueue(chain);
  await jobs.work();
  await expectLines('chained_job_stopped_chains_total{job_name="Chain"} 1');
});

test('a backfill shows its rows, waits, failures and states', async () => {
  const { expectLines } = await open();
  const backfill = defineBackfill({
    name: 'fill',
    db: sqliteWith(
      'create table items (id integer primary key); insert into items values (1), (2), (3), (4)',
    ),
    source: { table: 'items', key: ['id'] },
    batchSize: 1,
    rowsPerSecond: 5,
    retry: 0,
    processBatch(rows) {
      if (rows[0].id === 4) throw new Error('No.');
    },
  });
  await backfill.run({ logger: recordingLogger() });
  await backfill.close();
  await expectLines(
    'backfill_rows_total{backfill="fill"} 3',
    /^backfill_batch_seconds_count\{backfill="fill"\} [34]$/,
    /^backfill_held_seconds_total\{backfill="fill",reason="rate"\} 0\.\d/,
    'backfill_failures_total{backfill="fill",scope="row"} 1',
    'backfill_transitions_total{backfill="fill",state="running"} 1',
  );
});

test('a merge shows its subjects and records', async () => {
  const { redis, expectLines } = await open();
  const schema = 'create table users (id integer primary key, name text unique);';
  const merge = createMerge(
    defineMerge({ subject: 'users', retry: 0, hooks: { onCompleted() {} } }),
    {
      name: 'shop',
      source: sqliteWith(`${schema} insert into users values (1, 'a'), (2, 'b'), (3, '${TENANT}')`),
      target: sqliteWith(`${schema} insert into users values (1, '${TENANT}')`),
      ledger: sqliteWith(''),
      logger: recordingLogger(),
    },
  );
  await merge.run({ redis, engine: redisEngine(redis) });
  await merge.close();
  await expectLines(
    'merge_requests_total{merge="shop"} 3',
    'merge_completions_total{merge="shop"} 2',
    'merge_subject_seconds_count{merge="shop"} 2',
    /^merge_failures_total\{merge="shop",stage="\w+"\} 1$/,
    'merge_records_total{merge="shop",model="users",outcome="created"} 2',
    'merge_messages_total{merge="shop",outcome="sent",type="completed"} 2',
    /^merge_backlog_subjects\{merge="shop",stage="\w+",state="pending"\} \d$/,
  );
});

test('handoffs show how they ended, and not whose they were', async () => {
  const { redis, expectLines } = await open();
  const sites = createSites(redis, { shared: { storage: { keys: ['theme'] } } });
  await new Visitor(sites, TENANT).visit(`${OLD}/a`);
  await expectLines('handoff_storage_copies_total{outcome="moved"} 1');
  const second = new Visitor(sites, TENANT);
  await second.deliver({ ...(await second.begin(`${OLD}/a`)), token: 'nonsense' });
  await expectLines(
    'handoff_starts_total{entry="old"} 2',
    'handoff_completions_total{outcome="moved"} 1',
    'handoff_failures_total{reason="invalid-token",site="new"} 1',
  );
});
