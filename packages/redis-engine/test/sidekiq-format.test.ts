import { eventually, nextEvents } from '@sluiceway/harness';
import { defineJob } from '@sluiceway/jobs';
import { redisEngineEvents } from '@sluiceway/redis-engine';
import { expect, test } from 'vitest';
import { endWith, open, recorder, useServer } from './rig.js';

const server = await useServer();
const { client } = server;
const shared = { redis: { namespace: false }, engine: { pollInterval: 100 } } as const;
const push = (job: object | string) =>
  client.lpush('queue:default', typeof job === 'string' ? job : JSON.stringify(job));
const firstOf = (key: string) =>
  eventually(async () => (await client.zrange(key, 0, 0))[0] ?? false);
const fails = defineJob({
  name: 'Fails',
  perform() {
    throw new TypeError('half a pair: \ud83d');
  },
});

test('writes times as seconds with a fraction, which every version reads', async () => {
  const { jobs } = open(server, shared);
  const { job } = recorder('Billing::Charge', { positional: true });
  await jobs.enqueue(job, [1, 'two']);
  await jobs.enqueue(job, [], { at: 4_000_000_000_000 });
  const text = (await client.lindex('queue:default', 0)) as string;
  expect(text).toMatch(/"created_at":\d{10}\.\d+,"enqueued_at":\d{10}\.\d+,/);
  expect(JSON.parse(text)).toMatchObject({
    class: 'Billing::Charge',
    args: [1, 'two'],
    retry: true,
  });
  const [scheduled, score] = await client.zrange('schedule', 0, 0, 'WITHSCORES');
  expect(Number(score)).toBeCloseTo(4_000_000_000, 3);
  expect(scheduled).not.toMatch(/"(enqueued_)?at"/);
});

test('reads the seconds of Sidekiq 6 and 7 and the milliseconds of 8', async () => {
  const times: number[] = [];
  const job = defineJob({
    name: 'Note',
    perform: (_, { enqueuedAt }) => void times.push(enqueuedAt),
  });
  const { jobs, admin } = open(server, { ...shared, jobs: [job] });
  const at = Date.now() - 60_000;
  await client.sadd('queues', 'default');
  for (const time of [at, at / 1000]) await push({ class: 'Note', args: [], enqueued_at: time });
  expect((await admin.stats()).queues[0]?.latencyMs).toBeGreaterThanOrEqual(60_000);
  await jobs.work();
  await eventually(() => expect(times).toEqual([at, at]));
});

test('unknown fields and the form of numbers survive a retry and a promotion', async () => {
  const kept = '"args":[12345678901234567891,1.0],"cattr":{"a}":[1.50]},"created_at":1700000000123';
  await push(`{"class":"Fails",${kept},"jid":"abc","retry":3,"retry_queue":"slow"}`);
  await open(server, { ...shared, jobs: [fails] }).jobs.work();
  const text = await firstOf('retry');
  expect(text).toContain(kept);
  expect(JSON.parse(text)).toMatchObject({
    queue: 'slow',
    retry_count: 0,
    failed_at: expect.any(Number),
    error_class: 'TypeError',
    error_message: 'half a pair: \ufffd',
  });
  await client.zadd('retry', 1, text);
  await eventually(async () => expect(await client.lindex('queue:slow', 0)).toContain(kept));
});

test('an integer that a number would round arrives as a BigInt', async () => {
  const { job, seen } = recorder('Note', { positional: true });
  await push(
    '{"class":"Note","args":[9007199254740993,{"id":-9007199254740993},"9007199254740993",7]}',
  );
  await open(server, { ...shared, jobs: [job] }).jobs.work();
  await eventually(() =>
    expect(seen).toEqual([[9007199254740993n, { id: -9007199254740993n }, '9007199254740993', 7]]),
  );
});

test("honours a job's own retry, retry_count and dead: false", async () => {
  const job = { class: 'Fails', args: [] };
  await push({ ...job, jid: 'dropped', retry: false });
  await push({ ...job, jid: 'unburied', retry: 0, dead: false });
  await push({ ...job, jid: 'exhausted', retry: 2, retry_count: 1, failed_at: 1.5 });
  const { jobs, admin } = open(server, { ...shared, jobs: [fails] });
  await jobs.work();
  await eventually(async () =>
    expect(await admin.stats()).toMatchObject({ failed: 3, dead: 1, retrying: 0 }),
  );
  expect(JSON.parse(await firstOf('dead'))).toMatchObject({
    jid: 'exhausted',
    retry_count: 2,
    failed_at: 1.5,
    retried_at: expect.any(Number),
  });
});

test('text that is not a job goes to the dead set byte for byte, and can be deleted', async () => {
  const texts = ['{"class":', '', 'null', '[1]', '{"class":"Note","args":7}'].map((it) =>
    Buffer.from(it),
  );
  const queued = [...texts, Buffer.from([0x7b, 0xff, 0xfe])];
  const scheduled = Buffer.from([0xc3, 0x28]);
  await client.lpush('queue:default', ...queued);
  await client.zadd('schedule', 1, scheduled);
  const events = nextEvents(redisEngineEvents.unparsable, queued.length);
  const { jobs, admin } = open(server, shared);
  await jobs.work({ queues: ['default'] });
  await events;
  await eventually(async () => (await client.zcard('dead')) === 7);
  expect(await client.zrangeBuffer('dead', 0, -1)).toEqual(
    expect.arrayContaining([...queued, scheduled]),
  );
  const dead = (await admin.list({ state: 'dead' })).jobs;
  expect([await admin.retry(dead), await admin.delete(dead)]).toEqual([0, 7]);
});

test.each(['ActiveJob::QueueAdapters::SidekiqAdapter::JobWrapper', 'Sidekiq::ActiveJob::Wrapper'])(
  'unwraps %s, and keeps the wrapper for a retry',
  async (wrapper) => {
    const { job, seen } = recorder('MailJob', { positional: true });
    const record = { _aj_globalid: 'gid://shop/User/1' };
    const inner = [record, { to: { a: 1, _aj_symbol_keys: ['a'] }, _aj_ruby2_keywords: ['to'] }];
    for (const name of ['MailJob', 'Fails']) {
      await push({ class: wrapper, wrapped: name, args: [{ job_class: name, arguments: inner }] });
    }
    const { jobs, admin } = open(server, { ...shared, jobs: [job, fails] });
    await jobs.work();
    const retried = JSON.parse(await firstOf('retry'));
    expect(seen).toEqual([[record, { to: { a: 1 } }]]);
    expect(retried).toMatchObject({ class: wrapper, args: [{ arguments: inner }] });
    expect((await admin.list({ state: 'retrying' })).jobs).toMatchObject([{ name: 'Fails' }]);
  },
);

test("pushes in Active Job's wrapper on request", async () => {
  const { jobs } = open(server, shared);
  await jobs.enqueue('MailJob', 7, { queue: 'mail', engineOptions: { activeJob: true } });
  expect(JSON.parse((await client.rpop('queue:mail')) as string)).toMatchObject({
    class: 'ActiveJob::QueueAdapters::SidekiqAdapter::JobWrapper',
    wrapped: 'MailJob',
    args: [{ job_class: 'MailJob', queue_name: 'mail', arguments: [7], executions: 0 }],
  });
  const misspelt = jobs.enqueue('MailJob', 7, { engineOptions: { activeJob: 'yes' } });
  await expect(misspelt).rejects.toThrow(/activeJob is "yes"/);
});

test('parked jobs are in none of the keys that Ruby polls, and two with one id both survive', async () => {
  const parks = defineJob({
    name: 'Parks',
    perform() {
      throw endWith({ type: 'park', by: 'test', fallbackMs: 3_600_000 });
    },
  });
  for (const n of [1, 2]) await push({ class: 'Parks', args: [n], jid: 'twin' });
  const { jobs, admin } = open(server, { ...shared, jobs: [parks] });
  const worker = await jobs.work();
  await eventually(async () => (await admin.stats()).parked === 2);
  await worker.stop();
  expect(await client.exists('queue:default', 'schedule', 'retry')).toBe(0);
});

test('writes the heartbeat fields that each version of the web page needs', async () => {
  const pools = [{ queues: [['a', 2] as const, 'b'], concurrency: 3 }, { queues: ['c'] }];
  const { id } = await open(server, shared).jobs.work({ pools, tag: 'shop' });
  const { info = '', ...beat } = await client.hgetall(id);
  expect(beat).toMatchObject({ busy: '0', quiet: 'false', concurrency: '13' });
  expect(info).toMatch(/"started_at":\d+\.\d+/);
  expect(JSON.parse(info)).toMatchObject({
    identity: id,
    tag: 'shop',
    queues: ['a', 'b', 'c'],
    weights: [{ a: 2, b: 1 }, { c: 0 }],
    capsules: { default: { concurrency: 3, mode: 'weighted' }, pool2: { mode: 'strict' } },
  });
  expect(await client.ttl(id)).toBeGreaterThan(0);
});
