import { deferred, eventually, nextEvents } from '@sluiceway/harness';
import { deferJob, defineJob } from '@sluiceway/jobs';
import { redisEngineEvents } from '@sluiceway/redis-engine';
import { expect, onTestFinished, test } from 'vitest';
import { open, range, recorder, spawnWorker, untilAborted, useServer } from './rig.js';

const server = await useServer();
const SESSIONS = 'sluiceway:{sluiceway}:redis-engine:v1:sessions';
/** Stands in for the wait until a dead worker's lease runs out. */
async function expireSessions() {
  for (const session of await server.client.zrange(SESSIONS, 0, -1)) {
    await server.client.zadd(SESSIONS, 'XX', 1, session);
  }
}

test("a running worker recovers a killed one's jobs, in order and from their checkpoints", async () => {
  const runs: unknown[] = [];
  const hang = defineJob({
    name: 'Hang',
    perform: (label: string, { meta, attempt }) =>
      void runs.push([label, meta.checkpoint, attempt]),
  });
  const { jobs, admin } = open(server, { jobs: [hang], engine: { recoverAfter: '1s' } });
  await jobs.enqueueMany(hang, ['a', 'b', 'c']);
  const child = await spawnWorker(server.url, { recoverAfter: '2s' });
  await child.line('started', 3);
  const survivor = await jobs.work();
  const recovered = nextEvents(redisEngineEvents.recovered, 3);
  await child.kill();

  expect(await recovered).toMatchObject(range(3).map(() => ({ name: 'Hang', recoveries: 1 })));
  await eventually(() => expect(runs).toEqual(['a', 'b', 'c'].map((it) => [it, it, 1])));
  await eventually(async () =>
    expect(await admin.processes()).toMatchObject([{ id: survivor.id }]),
  );
});

test('no job is taken from a live worker, however often workers come and go beside a sweeper', async () => {
  const { job, seen } = recorder();
  const recovered: unknown[] = [];
  onTestFinished(redisEngineEvents.recovered.subscribe((event) => recovered.push(event)));
  await open(server, { engine: { recoverAfter: 100 } }).jobs.work({ queues: ['other'] });
  const { jobs, admin } = open(server, { jobs: [job] });
  const unowned: unknown[] = [];
  const checked = defineJob({
    name: 'Checked',
    async perform(n: number, { id }) {
      const held = (await admin.processes()).flatMap(({ running }) => running);
      if (!held.some((each) => each.id === id)) unowned.push(n);
      seen.push(n);
    },
  });
  const app = open(server, { jobs: [checked] });
  await jobs.enqueueMany(checked, range(200));
  while (seen.length < 200) {
    const before = seen.length;
    const worker = await app.jobs.work({ concurrency: 5 });
    await eventually(() => seen.length > before);
    await worker.stop();
  }
  expect(seen.toSorted((a, b) => Number(a) - Number(b))).toEqual(range(200));
  expect([recovered, unowned]).toEqual([[], []]);
});

test('a job that kills its process ends dead once, and the jobs that died with it complete', async () => {
  const { jobs, admin } = open(server);
  await jobs.enqueueMany([
    { job: 'Healthy', payload: 1 },
    { job: 'Poison' },
    { job: 'Healthy', payload: 2 },
  ]);
  const lines: string[] = [];
  for (const _ of range(4)) {
    const child = await spawnWorker(server.url, { maxRecoveries: 3 });
    expect((await child.exited).signal).toBe('SIGKILL');
    lines.push(...child.lines);
    await expireSessions();
  }
  const last = await spawnWorker(server.url, { maxRecoveries: 3 });
  await eventually(async () =>
    expect(await admin.stats()).toMatchObject({ dead: 1, running: 0, waiting: 0 }),
  );
  await last.kill('SIGTERM');
  lines.push(...last.lines);

  expect(lines.filter((line) => line === 'poison')).toHaveLength(4);
  expect(lines.filter((line) => line.startsWith('dead'))).toEqual(['dead Poison JOB_CRASHED']);
  expect(lines).toEqual(expect.arrayContaining(['healthy 1', 'healthy 2']));
  expect((await admin.list({ state: 'dead' })).jobs).toMatchObject([{ name: 'Poison' }]);
});

test('clean stops do not count toward the cap', async () => {
  let started = deferred();
  let runs = 0;
  const job = defineJob({
    name: 'Long',
    async perform(_: undefined, { signal }) {
      started.resolve();
      if (++runs <= 3) await untilAborted(signal);
    },
  });
  const { jobs, admin } = open(server, { jobs: [job], engine: { maxRecoveries: 0 } });
  await jobs.enqueue(job);
  for (const _ of range(4)) {
    started = deferred();
    const worker = await jobs.work();
    await started.promise;
    await worker.stop({ timeout: runs === 4 ? '10s' : 0 });
  }
  expect(await admin.stats()).toMatchObject({ dead: 0, processed: 1, failed: 0, waiting: 0 });
});

test('a job that yields has shown that it does not kill its process', async () => {
  const job = defineJob({
    name: 'Sliced',
    perform() {
      throw deferJob('1h');
    },
  });
  const { jobs, redis } = open(server, { jobs: [job] });
  const record = { class: 'Sliced', args: [], jid: 'a', sluiceway: { recoveries: 3 } };
  await server.client.lpush(redis.sharedKey('queue:default'), JSON.stringify(record));
  await jobs.work();
  const text = await eventually(
    async () => (await server.client.zrange(redis.sharedKey('schedule'), 0, 0))[0] ?? false,
  );
  expect(JSON.parse(text).sluiceway).toBeUndefined();
});

test('a worker that was suspended and swept is told, rejoins, and is recovered a second time', async () => {
  const { jobs, admin } = open(server, { engine: { recoverAfter: '1s' } });
  await jobs.enqueue('Hang', 'x');
  const child = await spawnWorker(server.url, { recoverAfter: '2s' });
  await child.line('started');
  const first = nextEvents(redisEngineEvents.recovered);
  await jobs.work({ queues: ['other'] });
  child.process.kill('SIGSTOP');
  await first;
  child.process.kill('SIGCONT');

  await child.line('aborted JOB_LOST');
  await child.line('started', 2);
  const rejoined = (await admin.processes()).find(({ pid }) => pid === child.process.pid);
  expect(rejoined?.running).toMatchObject([{ name: 'Hang' }]);
  // The aborted run's late outcome changed nothing.
  expect(await admin.stats()).toMatchObject({ running: 1, waiting: 0, processed: 0 });

  const second = nextEvents(redisEngineEvents.recovered);
  await child.kill();
  expect(await second).toMatchObject([{ recoveries: 2 }]);
  expect(await admin.stats()).toMatchObject({ running: 0, waiting: 1 });
});

test('a job that runs through many beats is not taken for a forgotten one', async () => {
  const release = deferred();
  let runs = 0;
  const job = defineJob({
    name: 'Long',
    queue: 'half a pair \ud83d',
    async perform() {
      runs++;
      await release.promise;
    },
  });
  const { jobs, redis } = open(server, { jobs: [job], engine: { recoverAfter: '1s' } });
  await jobs.enqueue(job);
  const { id } = await jobs.work();
  await eventually(() => runs === 1);
  const beats = new Set();
  await eventually(
    async () => beats.add(await server.client.hget(redis.sharedKey(id), 'beat')).size > 3,
  );
  release.resolve();
  expect(runs).toBe(1);
});

test('a job whose acknowledgement a failover undid runs again while its worker lives', async () => {
  const key = 'sluiceway:{sluiceway}:redis-engine:v1:running:';
  const snapshots: [string, Record<string, string>][] = [];
  const job = defineJob({
    name: 'Once',
    async perform() {
      const [session] = await server.client.zrange(SESSIONS, 0, 0);
      snapshots.push([key + session, await server.client.hgetall(key + session)]);
    },
  });
  const { jobs, admin } = open(server, { jobs: [job], engine: { recoverAfter: '3s' } });
  await jobs.work();
  await jobs.enqueue(job);
  await eventually(async () => (await admin.stats()).processed === 1);
  await server.client.hset(...(snapshots[0] as [string, Record<string, string>]));
  await eventually(async () =>
    expect(await admin.stats()).toMatchObject({ processed: 2, running: 0 }),
  );
});
