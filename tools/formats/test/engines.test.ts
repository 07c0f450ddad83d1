import { AsyncLocalStorage } from 'node:async_hooks';
import { bullmqEngine } from '@sluiceway/bullmq-engine';
import { eventually } from '@sluiceway/harness';
import { defineJob, defineSerializer } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { redisEngine } from '@sluiceway/redis-engine';
import { describe, expect, test } from 'vitest';
import { jobsOn, useFixtures } from './fixtures/open.js';

const open = useFixtures();

const urls = defineSerializer({
  name: 'URL',
  test: (value) => value instanceof URL,
  serialize: (url: URL) => url.href,
  deserialize: (href: string) => new URL(href),
});

describe.each([
  ['v1/redis-engine', (redis) => redisEngine(redis)],
  ['v1/bullmq-engine', (connection) => bullmqEngine({ connection, recoverAfter: '2s' })],
])('%s', (fixture, engineOn) => {
  async function resume() {
    const redis = await open(fixture);
    const locale = new AsyncLocalStorage<string>();
    const ran: unknown[] = [];
    const steps: unknown[] = [];
    const deaths: string[] = [];
    const digest = defineJob({ name: 'Digest', queue: 'digests', unique: true, perform() {} });
    const definitions = [
      digest,
      defineJob({
        name: 'Note',
        perform: (payload) => ran.push(locale.getStore() ? [locale.getStore(), payload] : payload),
      }),
      defineJob({ name: 'Held', perform: (_, { attempt }) => ran.push(`held ${attempt}`) }),
      defineJob({ name: 'Doomed', perform: () => ran.push('revived') }),
      defineJob({
        name: 'Flaky',
        retryOn: [{ error: RangeError, retry: 1 }],
        perform: () => Promise.reject(new RangeError('Still not')),
        onDeath: ({ attempt }) => deaths.push(`attempt ${attempt}`),
      }),
      defineJob({
        name: 'Stepped',
        async perform(_, { step, attempt }) {
          await step('download', () => steps.push('downloaded again'));
          await step('import', ({ cursor }) => steps.push({ cursor, attempt }));
        },
      }),
    ];
    const options = { jobs: definitions, serializers: [urls], ambient: { locale } };
    const jobs = jobsOn(redis, options, engineOn(redis));
    const list = async (state) => (await jobs.engine.admin.list({ state })).jobs;
    return { jobs, admin: jobs.engine.admin, list, digest, ran, steps, deaths };
  }

  test('waiting jobs run in their order, with their payloads and ambient values', async () => {
    const { jobs, ran } = await resume();
    await jobs.work({ queues: ['mail'], concurrency: 1 });
    await eventually(() => ran.length === 4);
    const everyType = {
      text: 'Zoë 🌊 "quoted" \u0000',
      missing: [undefined],
      date: new Date(86_400_000),
      big: 2n ** 70n,
      map: new Map([[1, new Set(['a'])]]),
      bytes: [Buffer.from([0, 255]), new Uint8Array([1, 254]), new Uint8Array([2, 253]).buffer],
      url: new URL('https://shop.example/a'),
      lookalike: { $sw: 'Date', value: 'mine' },
    };
    expect(ran).toStrictEqual(['first', ['nl', everyType], 'priority 2', 'priority 5']);
  });

  test('a chosen id outlasts its job, and a unique key is freed by its job', async () => {
    const { jobs, digest, ran } = await resume();
    expect((await jobs.enqueue(digest, 'weekly')).status).toBe('duplicate');
    const worker = await jobs.work({ queues: ['mail', 'digests'] });
    await eventually(async () => (await jobs.enqueue(digest, 'weekly')).status === 'enqueued');
    await eventually(() => ran.length === 4);
    await worker.stop();
    const again = await jobs.enqueue('Note', 'again', { queue: 'mail', id: 'invoice:7' });
    expect(again.status).toBe('duplicate');
  });

  test('only the due job runs, and a paused queue waits to be resumed', async () => {
    const { jobs, admin, list, ran } = await resume();
    await jobs.work({ queues: ['reports', 'later'] });
    await eventually(() => ran.length > 0);
    expect(ran).toEqual(['due']);
    expect(await list('scheduled')).toMatchObject([{ payload: 'far off' }]);
    const { queues } = await admin.stats();
    expect(queues.filter(({ paused }) => paused)).toMatchObject([{ name: 'reports', waiting: 1 }]);
    await admin.resume('reports');
    await eventually(() => expect(ran).toEqual(['due', 'paused']));
  });

  test('jobs that were running, parked, dead and retrying carry on where they were', async () => {
    const { jobs, admin, list, ran, steps, deaths } = await resume();
    const [parked, dead, retrying] = await Promise.all(['parked', 'dead', 'retrying'].map(list));
    expect(await admin.stats()).toMatchObject({ processed: 2, failed: 2 });
    expect(parked).toMatchObject([{ name: 'Held', failures: 0 }]);
    expect(dead).toMatchObject([{ name: 'Doomed', error: { message: 'No such account' } }]);
    expect(retrying).toMatchObject([{ name: 'Flaky', failures: 1, error: { message: 'Not yet' } }]);

    expect(await jobs.engine.wake(parked)).toEqual([true]);
    expect(await admin.retry([...dead, ...retrying])).toBe(2);
    await jobs.work({ queues: ['default'] });
    await eventually(() => ran.length + steps.length + deaths.length >= 4);
    expect(ran.sort()).toEqual(['held 1', 'revived']);
    expect(steps).toEqual([{ cursor: { row: 41n }, attempt: 1 }]);
    // The rule's one retry had been spent before the recording.
    expect(deaths).toEqual(['attempt 2']);
  });
});

test('jobs and switches in the keys shared with Ruby still apply', async () => {
  const redis = await open('v1/bare-keys', false);
  const ran: number[][] = [];
  const sum = defineJob({
    name: 'Sum',
    positional: true,
    perform: (all: number[]) => ran.push(all),
  });
  await jobsOn(redis, { jobs: [sum] }).work({ concurrency: 1 });
  await eventually(() => ran.length === 2);
  expect(ran).toEqual([
    [1, 2],
    [3, 4],
  ]);
  const killswitch = createKillswitch(redis);
  expect(await killswitch.check('Export')).toMatchObject({ mode: 'dead', reason: 'Disk full' });
  expect(await killswitch.check('Import')).toMatchObject({ mode: 'blackhole' });
  await killswitch.clear('Export');
  expect(await redis.command('exists', ['sidekiq.dead-queue-workers'])).toBe(0);
});
