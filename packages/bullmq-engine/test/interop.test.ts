import { createRequire } from 'node:module';
import { bullmqEngine } from '@sluiceway/bullmq-engine';
import { eventually, startRedis } from '@sluiceway/harness';
import { deferJob, defineJob } from '@sluiceway/jobs';
import { FlowProducer, Queue, Worker } from 'bullmq';
import fc from 'fast-check';
import { afterAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { fromBullmqQueue, toBullmqId, toBullmqQueue } from '../src/names.js';
import { bedOn } from './bed.js';

const server = await startRedis();
afterAll(() => server.stop());

const boom = () => Promise.reject(new Error('boom'));

it('runs on the versions that its project names', async () => {
  const bed = bedOn(server);
  const major = process.env.SLUICEWAY_TEST_ENGINE?.at(-1);
  const ioredis = createRequire(import.meta.url)(major === '6' ? 'ioredis6' : 'ioredis');
  expect(bed.connection).toBeInstanceOf(ioredis.Redis);
  await eventually(async () =>
    expect(await bed.queue().getVersion()).toContain(`bullmq:${major}.`),
  );
});

describe('our jobs', () => {
  it('reach an existing processor with their plain payload, whatever meta they carry', async () => {
    const bed = bedOn(server);
    const seen: unknown[] = [];
    await bed.jobs().enqueue('Mail', { to: 'a' }, { id: 'mail-1', priority: 3, meta: { a: 1 } });
    bed.worker(
      async ({ id, name, data, priority }) => void seen.push({ id, name, data, priority }),
    );
    await eventually(() =>
      expect(seen).toEqual([{ id: 'mail-1', name: 'Mail', data: { to: 'a' }, priority: 3 }]),
    );
  });

  it('keep ids that BullMQ would refuse or mistake for its own keys', async () => {
    const ids = [
      '7',
      '0',
      '-1',
      'NaN',
      'a:b',
      '0:a',
      'wait',
      'meta',
      'id',
      '~7',
      '\ud800',
      '\ud801',
    ];
    const seen: string[] = [];
    const job = defineJob({ name: 'A', perform: (_: unknown, { id }) => seen.push(id) });
    const jobs = bedOn(server).jobs({ jobs: [job] });
    await jobs.enqueueMany(ids.map((id) => job.with(1, { id })));
    await jobs.work({ concurrency: 1 });
    await eventually(() => expect(seen).toEqual(ids));
  });

  it('take the id of a dead job once its window has passed', async () => {
    const job = defineJob({ name: 'A', retry: 0, perform: boom });
    const jobs = bedOn(server).jobs({ jobs: [job] });
    await jobs.work();
    const enqueue = () => jobs.enqueue(job, undefined, { id: 'a', idWindow: 50 });
    await enqueue();
    await eventually(async () => (await enqueue()).status === 'enqueued');
    await eventually(async () => (await jobs.engine.admin.stats()).failed === 2);
  });

  it('keep an id’s window where the job is also unique', async () => {
    const job = defineJob({ name: 'A', unique: true, perform() {} });
    const jobs = bedOn(server).jobs({ jobs: [job] });
    await jobs.enqueue(job, undefined, { id: 'tick' });
    await jobs.work();
    await eventually(async () => {
      expect(await jobs.engine.admin.stats()).toMatchObject({ processed: 1, running: 0 });
    });
    expect((await jobs.enqueue(job, undefined, { id: 'tick' })).status).toBe('duplicate');
    expect((await jobs.enqueue(job, undefined, { id: 'tock' })).status).toBe('enqueued');
  });

  it('stop being unique when the hold’s time is up', async () => {
    const job = defineJob({ name: 'A', unique: { ttl: 100 }, perform() {} });
    const jobs = bedOn(server).jobs();
    await jobs.enqueue(job);
    await eventually(async () => (await jobs.enqueue(job)).status === 'enqueued');
    expect((await jobs.engine.admin.stats()).waiting).toBe(2);
  });

  it('recur once a tick among several workers, and resume from their checkpoints', async () => {
    const bed = bedOn(server);
    const steps: string[] = [];
    const job = defineJob({
      name: 'Tick',
      recurring: { every: 200 },
      perform: (_: unknown, { id, step, requestYield }) =>
        step<number>('count', async ({ cursor = 0, checkpoint }) => {
          steps.push(`${id} from ${cursor}`);
          requestYield();
          if (cursor === 0) await checkpoint(1);
        }),
    });
    await Promise.all([1, 2, 3].map(() => bed.jobs({ jobs: [job] }).work()));
    await eventually(() => steps.filter((step) => step.endsWith('from 1')).length >= 3);
    expect(new Set(steps).size).toBe(steps.length);
  });

  it('take BullMQ’s retention from engineOptions', async () => {
    const bed = bedOn(server);
    const job = defineJob({ name: 'A', engineOptions: { removeOnComplete: false }, perform() {} });
    const jobs = bed.jobs({ jobs: [job] });
    await jobs.enqueue(job);
    await jobs.work();
    const queue = bed.queue();
    await eventually(async () => (await queue.getCompletedCount()) === 1);
    await expect(jobs.enqueue(job, undefined, { engineOptions: { attempts: 3 } })).rejects.toThrow(
      /engineOptions.attempts is not passed on/,
    );
  });
});

describe('another producer’s job', () => {
  it('follows its own attempts and backoff', async () => {
    const bed = bedOn(server);
    const job = defineJob({ name: 'A', retry: 20, backoff: '1h', perform: boom });
    const jobs = bed.jobs({ jobs: [job] });
    await bed.queue().add('A', {}, { attempts: 3, backoff: { type: 'exponential', delay: 5 } });
    await jobs.work();
    await eventually(async () => {
      expect(await jobs.engine.admin.stats()).toMatchObject({ dead: 1, failed: 3 });
    });
  });

  it('keeps its id and data while it is parked, woken and given meta', async () => {
    const bed = bedOn(server);
    const queue = bed.queue();
    const job = defineJob({
      name: 'A',
      perform(_: unknown, { id, meta }) {
        meta.runs = Number(meta.runs ?? 0) + 1;
        if (meta.runs === 1) throw deferJob();
        const onParked = () => jobs.engine.wake([{ id, queue: 'default' }]);
        const jobOutcome = { type: 'park', by: 'test', fallbackMs: 3_600_000, onParked };
        if (meta.runs === 2) throw Object.assign(new Error(), { jobOutcome });
      },
    });
    const jobs = bed.jobs({ jobs: [job] });
    await queue.add('A', { n: 1 });
    await jobs.work();
    await eventually(async () => (await queue.getCompletedCount()) === 1);
    expect(await queue.getJob('1')).toMatchObject({ data: { n: 1 }, progress: 0, attemptsMade: 1 });
    await eventually(async () => {
      const left = await server.client.keys(`sluiceway:*${bed.prefix}%3adefault*`);
      expect(left).toEqual([expect.stringMatching(/:stub:1$/)]);
      expect(await server.client.ttl(left[0])).toSatisfy((ttl) => ttl > 0 && ttl <= 120);
    });
  });

  it('goes on repeating, and releases its flow’s parent', async () => {
    const bed = bedOn(server);
    const ran: string[] = [];
    const job = defineJob({ name: 'Any', perform: (_: unknown, { name }) => ran.push(name) });
    await bed.queue().upsertJobScheduler('tick', { every: 50, limit: 3 });
    const flows = new FlowProducer({ connection: bed.connection, prefix: bed.prefix });
    onTestFinished(() => flows.close());
    await flows.add({
      name: 'parent',
      queueName: 'default',
      children: [{ name: 'child', queueName: 'default' }],
    });
    await bed.jobs({ resolve: () => job }).work();
    await eventually(() =>
      expect(ran.toSorted()).toEqual(['child', 'parent', 'tick', 'tick', 'tick']),
    );
  });

  it('is fetched by the call that completes the last, and goes on repeating even so', async () => {
    const bed = bedOn(server);
    const queue = bed.queue();
    const ran: string[] = [];
    const fetching = vi.spyOn(Worker.prototype, 'getNextJob');
    onTestFinished(() => fetching.mockRestore());
    let fetchesBeforeTick = 0;
    const job = defineJob({
      name: 'Any',
      perform(_: unknown, { name }) {
        ran.push(name);
        if (name === 'plain') fetchesBeforeTick = fetching.mock.calls.length;
      },
    });
    await queue.addBulk(Array(5).fill({ name: 'plain', data: {} }));
    await queue.upsertJobScheduler('tick', { every: 50, limit: 3 });
    await bed.jobs({ resolve: () => job }).work({ concurrency: 1 });
    await eventually(() =>
      expect(ran).toEqual([...Array(5).fill('plain'), ...Array(3).fill('tick')]),
    );
    expect(fetchesBeforeTick).toBe(1);
  });

  it('waits out its queue’s own rate limit without spinning', async () => {
    const bed = bedOn(server);
    const queue = bed.queue();
    const perform = vi.fn();
    await queue.setGlobalRateLimit(1, 300);
    await queue.addBulk([1, 2, 3].map((data) => ({ name: 'A', data })));
    await server.client.config('RESETSTAT');
    await bed.jobs({ jobs: [defineJob({ name: 'A', perform })] }).work();
    await eventually(() => expect(perform).toHaveBeenCalledTimes(3));
    expect(await server.commandCount()).toBeLessThan(1_000);
  });

  it('is shown to operators once its queue is named', async () => {
    const bed = bedOn(server);
    await bed.queue('theirs').add('A', { n: 1 });
    const { admin } = bed.jobs({}, { queues: ['theirs'] }).engine;
    const { jobs } = await admin.list({ state: 'waiting' });
    expect(jobs).toMatchObject([{ id: '1', queue: 'theirs', payload: { n: 1 } }]);
    expect(await admin.delete(jobs)).toBe(1);
  });
});

it('wakes jobs in order and ahead of waiting ones, but never a retry', async () => {
  const ran: unknown[] = [];
  const jobOutcome = { type: 'park', by: 'test', fallbackMs: 3_600_000 };
  const job = defineJob({
    name: 'A',
    backoff: '1h',
    perform(name: string, { meta }) {
      if (name === 'failing') return boom();
      if (name === 'waiting' || meta.seen) return ran.push(name);
      meta.seen = true;
      throw Object.assign(new Error(), { jobOutcome });
    },
  });
  const jobs = bedOn(server).jobs({ jobs: [job] });
  const results = await jobs.enqueueMany(job, ['first', 'second', 'failing', 'third']);
  const worker = await jobs.work();
  await eventually(async () => {
    expect(await jobs.engine.admin.stats()).toMatchObject({ parked: 3, retrying: 1, scheduled: 0 });
  });
  await worker.stop();
  await jobs.enqueue(job, 'waiting');
  const refs = results.map(({ id }) => ({ id, queue: 'default' }));
  expect(await jobs.engine.wake(refs.slice(0, 3))).toEqual([true, true, false]);
  expect(await jobs.engine.wake(refs.slice(3))).toEqual([true]);
  await jobs.work({ concurrency: 1 });
  await eventually(() => expect(ran).toEqual(['first', 'second', 'third', 'waiting']));
});

describe('the connection', () => {
  it.each([
    ['options', { host: '127.0.0.1', port: server.port, db: 2 }],
    ['a url option', { url: `${server.url}/2` }],
    ['a url among options', { url: server.url, db: 2 }],
  ])('may be %s', async (_, connection) => {
    const bed = bedOn(server);
    await bed.jobs({}, { connection }).enqueue('A');
    const queue = new Queue('default', {
      connection: { host: '127.0.0.1', port: server.port, db: 2 },
      prefix: bed.prefix,
    });
    expect(await queue.getWaitingCount().finally(() => queue.close())).toBe(1);
  });

  it('is checked at once, like the other options', () => {
    const connection = server.url;
    expect(() => bullmqEngine({} as never)).toThrow(/connection is missing/);
    expect(() => bullmqEngine({ connection: { port: server.port, keyPrefix: 'a' } })).toThrow(
      /keyPrefix/,
    );
    expect(() => bullmqEngine({ connection, recoverAfter: 5 })).toThrow(/recoverAfter is 5/);
    expect(() => bullmqEngine({ connection, maxStartedAttempts: 3 } as never)).toThrow(
      expect.objectContaining({ code: 'UNSUPPORTED' }),
    );
  });
});

describe('names', () => {
  const text = fc.string({ unit: fc.constantFrom('%', '25', '3A', '3a', ':', '~', '1', 'a') });

  it('of queues map one to one, in both directions', () => {
    fc.assert(
      fc.property(text, (name) => {
        expect(toBullmqQueue(name)).not.toContain(':');
        expect(fromBullmqQueue(toBullmqQueue(name))).toBe(name);
        const theirs = name.replaceAll(':', '');
        expect(toBullmqQueue(fromBullmqQueue(theirs))).toBe(theirs);
      }),
      { numRuns: 2_000 },
    );
  });

  it('of jobs stay apart', () => {
    const ids = new Set(fc.sample(text, 5_000));
    expect(new Set([...ids].map(toBullmqId)).size).toBe(ids.size);
  });
});
