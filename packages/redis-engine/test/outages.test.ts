import { setTimeout as delay } from 'node:timers/promises';
import {
  deferred,
  eventually,
  nextEvents,
  startProxy,
  startRedis,
  startReplicatedRedis,
} from '@sluiceway/harness';
import { defineJob } from '@sluiceway/jobs';
import { redisEngineEvents } from '@sluiceway/redis-engine';
import { expect, onTestFinished, test, vi } from 'vitest';
import { open, range, recorder, spawnWorker, untilAborted, useServer } from './rig.js';

const server = await useServer();

async function proxied(port = server.port) {
  const proxy = await startProxy(port);
  onTestFinished(() => proxy.stop());
  return Object.assign(proxy, { url: `redis://127.0.0.1:${proxy.port}` });
}

async function ownServer(args: string[] = []) {
  const own = await startRedis(args);
  onTestFinished(() => own.stop());
  return own;
}

test('an enqueue whose reply is lost stores each job once and reports the first result', async () => {
  const proxy = await proxied();
  const { jobs, admin } = open(proxy);
  await jobs.enqueue('Warm', 0, { id: 'taken' });
  const dropped = proxy.dropReplyTo('Resent');
  const results = await jobs.enqueueMany([
    { job: 'Resent' },
    { job: 'Resent', id: 'new' },
    { job: 'Resent', id: 'taken' },
    { job: 'Resent', delay: '1h' },
  ]);
  await dropped;
  expect(results.map(({ status }) => status)).toEqual([
    'enqueued',
    'enqueued',
    'duplicate',
    'enqueued',
  ]);
  expect(await admin.stats()).toMatchObject({ waiting: 3, scheduled: 1 });
});

test.each([5, 50])(
  'fetches and acknowledgements whose replies are lost double and strand nothing, with %i slots',
  async (concurrency) => {
    const proxy = await proxied();
    const seen: number[] = [];
    const drops: Promise<void>[] = [];
    const job = defineJob({
      name: 'Note',
      perform(n: number) {
        if (seen.push(n) % 60 === 0) drops.push(proxy.dropReplyTo('lane:'));
      },
    });
    const { jobs, admin } = open(proxy, { jobs: [job] });
    await jobs.enqueueMany(job, range(310));
    await jobs.work({ concurrency });
    await eventually(async () => (await admin.stats()).processed >= 310);
    await drops[0];
    expect(seen.toSorted((a, b) => a - b)).toEqual(range(310));
    expect(await admin.stats()).toMatchObject({ processed: 310, running: 0, waiting: 0 });
  },
);

test('work resumes after an outage longer than any deadline, and health tells of the gap', async () => {
  const own = await ownServer(['--appendonly', 'yes', '--appendfsync', 'always']);
  const release = deferred();
  let runs = 0;
  const job = defineJob({
    name: 'Waits',
    async perform() {
      runs++;
      await release.promise;
    },
  });
  const { jobs } = open(own, { jobs: [job], redis: { timeout: 500 } });
  await eventually(() => jobs.enqueue(job, undefined, { id: 'first' }));
  const worker = await eventually(() => jobs.work());
  await eventually(() => runs === 1);
  await own.kill();
  release.resolve();
  await eventually(() => expect(worker.health()).toMatchObject({ ok: false, error: {} }));
  await own.start();

  const other = open(own);
  await other.jobs.enqueue(job);
  await eventually(async () => (await other.admin.stats()).processed === 2);
  await eventually(() => worker.health().ok);
  expect(runs).toBe(2);
});

test('health reports the fetch loop, not whether Redis answers a ping', async () => {
  const { job, seen } = recorder();
  const { jobs, redis } = open(server, { jobs: [job] });
  const worker = await jobs.work();
  await server.client.set(redis.sharedKey('paused'), 'not a set');
  await jobs.enqueue(job, 1);
  await eventually(() => expect(worker.health().error?.message).toMatch(/WRONGTYPE/));
  await server.client.del(redis.sharedKey('paused'));
  await eventually(() => seen.length === 1 && worker.health().ok);
});

test('a worker rejoins a Redis that lost everything, and aborts the jobs that went with it', async () => {
  const { job, seen } = recorder();
  const long = defineJob({
    name: 'Long',
    async perform(_: undefined, { signal }) {
      seen.push('long');
      await untilAborted(signal).catch((error) => seen.push(error.code));
    },
  });
  const { jobs } = open(server, { jobs: [job, long] });
  await jobs.work();
  await jobs.enqueue(long);
  await eventually(() => seen.length === 1);
  const lost = nextEvents(redisEngineEvents.sessionLost);
  await server.client.flushall();
  await server.client.script('FLUSH');
  await jobs.enqueue(job, 'after');
  expect(await lost).toMatchObject([{ jobs: 1 }]);
  await eventually(() => expect(seen).toEqual(['long', 'JOB_LOST', 'after']));
});

test.each(['before', 'during'])(
  'a process closes and exits by itself when Redis stops %s the close',
  async (when) => {
    const own = await ownServer();
    await open(own).jobs.enqueue('Hang', 'x');
    const child = await spawnWorker(own.url);
    await child.line('started');
    if (when === 'before') await own.kill();
    child.process.kill('SIGTERM');
    if (when === 'during') {
      const [id] = await own.client.smembers('sluiceway:{sluiceway}:processes');
      const key = `sluiceway:{sluiceway}:${id}`;
      await eventually(async () => (await own.client.hget(key, 'quiet')) !== 'false');
      await own.kill();
    }
    expect(await child.exited).toMatchObject({ code: 0, stdout: expect.stringMatching(/closed/) });
  },
);

test('a job is due at its own time, whatever happens to the connection meanwhile', async () => {
  const proxy = await proxied();
  const { job, seen } = recorder();
  // Only a timer set for the due time can run it before the wait for it ends.
  const { jobs } = open(proxy, { jobs: [job], engine: { pollInterval: '60s' } });
  await jobs.work();
  const dueAt = Date.now() + 600;
  await jobs.enqueue(job, 1, { at: dueAt });
  await delay(300);
  proxy.cut();
  await eventually(() => seen.length === 1);
  expect(Date.now()).toBeGreaterThanOrEqual(dueAt);
});

test('enqueues wait for a replica, and work carries on when that replica takes over', async () => {
  const [primary, replica] = await startReplicatedRedis();
  onTestFinished(async () => void (await Promise.all([primary.stop(), replica.stop()])));
  const proxy = await proxied(primary.port);
  const { job, seen } = recorder();
  const { jobs } = open(proxy, { jobs: [job], engine: { waitForReplicas: 1 } });
  const asking = (waitForReplicas: number) => ({ engineOptions: { waitForReplicas } });
  await jobs.enqueue(job, 'replicated', { queue: 'later' });
  expect(await replica.client.llen('sluiceway:{sluiceway}:queue:later')).toBe(1);
  const hasty = open(primary, { redis: { timeout: '1500ms' } });
  const mixed = await hasty.jobs.enqueueMany([
    { job, queue: 'later', ...asking(2) },
    { job, queue: 'later' },
  ]);
  expect(mixed).toMatchObject([
    { error: { code: 'REDIS_NOT_REPLICATED' } },
    { status: 'enqueued' },
  ]);

  await jobs.work();
  await jobs.enqueue(job, 'before');
  await eventually(() => seen.includes('before'));
  await replica.client.replicaof('NO', 'ONE');
  await primary.client.replicaof('127.0.0.1', replica.port);
  proxy.targetPort = replica.port;
  await jobs.enqueue(job, 'after', asking(0));
  await eventually(() => seen.includes('after'));
});

test('a worker warns at start when Redis may evict its keys', async () => {
  await server.client.config('SET', 'maxmemory', '1gb');
  await server.client.config('SET', 'maxmemory-policy', 'allkeys-lru');
  onTestFinished(async () => void (await server.client.config('SET', 'maxmemory', '0')));
  const logger = { debug() {}, info() {}, warn: vi.fn(), error() {} };
  await open(server, { logger }).jobs.work({ queues: ['default'] });
  await eventually(() => expect(JSON.stringify(logger.warn.mock.calls)).toMatch(/allkeys-lru/));
});

test('jobs flow for a user whose ACL forbids every channel', async () => {
  await server.client.acl('SETUSER', 'mute', 'on', '>secret', '~*', '+@all', 'resetchannels');
  const { job, seen } = recorder();
  const url = `redis://mute:secret@127.0.0.1:${server.port}`;
  await open({ url }, { jobs: [job], engine: { pollInterval: 100 } }).jobs.work();
  await open({ url }).jobs.enqueueMany([job.with(1), job.with(2, { delay: 10 })]);
  await eventually(() => expect(seen).toEqual([1, 2]));
});

test('a worker starts on a full Redis and drains it, while enqueues are refused', async () => {
  const { job, seen } = recorder();
  const { jobs, admin } = open(server, { jobs: [job], engine: { pollInterval: 100 } });
  await jobs.enqueueMany([job.with(1, { queue: 'held' }), job.with(2, { delay: 10 })]);
  await admin.pause('held');
  await server.client.config('SET', 'maxmemory-policy', 'noeviction');
  await server.client.config('SET', 'maxmemory', '1');
  onTestFinished(async () => void (await server.client.config('SET', 'maxmemory', '0')));
  await expect(jobs.enqueue(job, 3)).rejects.toThrow(/OOM/);
  await jobs.work({ queues: ['held', 'default'] });
  await eventually(() => expect(seen).toEqual([2]));
  await admin.resume('held');
  await eventually(() => expect(seen).toEqual([2, 1]));
});
