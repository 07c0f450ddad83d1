import { eventually } from '@sluiceway/harness';
import { defineJob, type EngineAdmin, type JobQuery, type StoredJob } from '@sluiceway/jobs';
import { expect, test, vi } from 'vitest';
import { endWith, open, range, useServer } from './rig.js';

const server = await useServer();

async function walk(
  admin: EngineAdmin,
  query: JobQuery,
  onPage: (jobs: StoredJob[]) => unknown = () => {},
) {
  const all: StoredJob[] = [];
  let cursor: string | undefined;
  do {
    const page = await admin.list({ ...query, cursor });
    all.push(...page.jobs);
    await onPage(page.jobs);
    cursor = page.cursor;
  } while (cursor !== undefined);
  return all;
}

test.each([
  ['waiting', {}],
  ['waiting', { priority: 5 }],
  ['scheduled', { delay: '1h' }],
] as const)('deleting each page of %s jobs %j skips none of the rest', async (state, options) => {
  const { jobs, admin } = open(server);
  await jobs.enqueueMany('Note', range(700), options);
  const seen = await walk(admin, { state, limit: 90 }, async (page) => {
    const even = page.filter(({ payload }) => Number(payload) % 2 === 0);
    expect(await admin.delete(JSON.parse(JSON.stringify(even)))).toBe(even.length);
  });
  expect(seen.map(({ payload }) => payload)).toEqual(range(700));
  const left = await walk(admin, { state, limit: 1000 });
  expect(left.map(({ payload }) => payload)).toEqual(range(350).map((n) => n * 2 + 1));
});

test('pages cross queues, and a job is still found after the queue ahead of it has drained', async () => {
  const { jobs, admin, redis } = open(server);
  await jobs.enqueueMany('Note', range(3), { queue: 'b:1' });
  await jobs.enqueueMany('Note', range(2000), { queue: 'a' });
  const all = await walk(admin, { state: 'waiting', limit: 667 });
  expect(all.slice(1999).map(({ queue }) => queue)).toEqual(['a', 'b:1', 'b:1', 'b:1']);
  await server.client.rpop(redis.sharedKey('queue:a'), 1500);
  expect(await admin.delete([all[1900], all[10]] as StoredJob[])).toBe(1);
});

test('a dead job is found though others die between the reads that look for it', async () => {
  const { admin, redis } = open(server);
  let deaths = 0;
  const bury = (count: number) =>
    server.client.zadd(
      redis.sharedKey('dead'),
      ...range(count).flatMap(() => [
        ++deaths,
        JSON.stringify({ class: 'Note', args: [], queue: 'default', jid: `j${deaths}` }),
      ]),
    );
  await bury(600);
  const { jobs } = await admin.list({ state: 'dead', limit: 600 });
  const run = redis.run.bind(redis);
  vi.spyOn(redis, 'run').mockImplementation(async (...call) => {
    await bury(300);
    return run(...call);
  });
  expect(await admin.retry(jobs)).toBe(600);
});

test('a search reads a bounded part of a long queue in each call', async () => {
  const { jobs, admin } = open(server);
  await jobs.enqueueMany('Note', [...range(12_000), 'the "Needle"']);
  const query = { state: 'waiting', search: '"needle"' } as const;
  expect(await admin.list(query)).toEqual({ jobs: [], cursor: expect.any(String) });
  const [found] = await walk(admin, query);
  expect(found?.payload).toBe('the "Needle"');
  expect(found?.locator).not.toMatch(/needle/i);
});

test('parked jobs are listed, retried and deleted', async () => {
  const job = defineJob({
    name: 'Parks',
    perform(_: number) {
      throw endWith({ type: 'park', by: 'test', fallbackMs: 3_600_000 });
    },
  });
  const { jobs, admin } = open(server, { jobs: [job] });
  await jobs.enqueueMany(job, [1, 2]);
  const worker = await jobs.work();
  await eventually(async () => (await admin.stats()).parked === 2);
  await worker.stop();
  const [first, second] = (await admin.list({ state: 'parked' })).jobs as [StoredJob, StoredJob];
  expect([await admin.retry([first]), await admin.delete([second, first])]).toEqual([1, 1]);
  expect(await admin.stats()).toMatchObject({ parked: 0, waiting: 1 });
});

test('the dead set keeps to its size and its age, and shows the stack', async () => {
  const job = defineJob({
    name: 'Fails',
    retry: 0,
    perform(n: number) {
      throw new RangeError(`failure ${n}`);
    },
  });
  const engine = { deadMaxJobs: 3, deadTimeout: '1h' };
  const { jobs, admin, redis } = open(server, { jobs: [job], engine });
  await server.client.zadd(redis.sharedKey('dead'), Date.now() / 1000 - 7200, 'old');
  await jobs.work({ concurrency: 1 });
  await jobs.enqueue(job, 0);
  await eventually(async () => expect(await admin.stats()).toMatchObject({ failed: 1, dead: 1 }));
  await jobs.enqueueMany(job, [1, 2, 3, 4]);
  await eventually(async () => (await admin.stats()).failed === 5);
  const dead = await walk(admin, { state: 'dead', limit: 2 });
  expect(dead.map(({ payload }) => payload)).toEqual([4, 3, 2]);
  expect(dead[0]?.error?.stack).toMatch(/^RangeError: failure 4\n.*admin\.test/);
});

test('refuses a cursor or a handle that it did not make', async () => {
  const { admin } = open(server);
  await expect(admin.list({ state: 'dead', cursor: '7' })).rejects.toThrow(/cursor is "7"/);
  await expect(admin.list({ state: 'dead', limit: 1001 })).rejects.toThrow(/limit is 1001/);
  await expect(admin.delete([{ id: 'a', queue: 'b', state: 'dead' }])).rejects.toThrow(/locator/);
});
