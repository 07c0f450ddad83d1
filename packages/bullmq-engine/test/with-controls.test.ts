import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { withControls } from '@sluiceway/bullmq-engine';
import { deferred, eventually, startRedis } from '@sluiceway/harness';
import { deferJob } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { rateLimit } from '@sluiceway/rate-limiter';
import { throttle } from '@sluiceway/throttle';
import { DelayedError, RateLimitError, UnrecoverableError } from 'bullmq';
import { afterAll, describe, expect, it, vi } from 'vitest';
import { bedOn } from './bed.js';

const server = await startRedis();
afterAll(() => server.stop());

const quietLogger = () => ({ debug() {}, info() {}, warn: vi.fn(), error: vi.fn() });

/** A user's own worker around `processor`, with a record of its events and of our log. */
async function control(bed, processor, use, workerOptions = {}) {
  const logger = quietLogger();
  const controlled = withControls(processor, { use, logger });
  const worker = bed.worker(controlled, workerOptions);
  const events = { completed: [], failed: [], error: [] };
  worker.on('completed', (_job, result) => events.completed.push(result));
  worker.on('failed', (_job, error) => events.failed.push(error));
  worker.on('error', (error) => events.error.push(error));
  await controlled.attach(worker);
  return { worker, events, logger };
}

const perTenant = (bed, limit) =>
  throttle(bed.redis, { concurrency: { limit, key: (data: { tenant: string }) => data.tenant } });
const statsOf = (bed) => bed.jobs().engine.admin.stats();

describe('the processor behaves as without us', () => {
  it('in its arguments and its result', async () => {
    const bed = bedOn(server);
    const data = { tenant: 'a', $sw: 'Date', value: 'not ours to decode' };
    const processor = async (job, token) => [job.id, job.data, token === job.token];
    const { events } = await control(bed, processor, [perTenant(bed, 1)]);
    await bed.queue().add('A', data, { jobId: 'mine' });
    await eventually(() => expect(events.completed).toEqual([['mine', data, true]]));
  });

  it('in its errors and its attempts, which we do not log again', async () => {
    const bed = bedOn(server);
    const errors = { plain: new RangeError('boom'), final: new UnrecoverableError('never') };
    const ends: string[] = [];
    const settle = (job, outcome) => void ends.push(`${job.name} ${outcome.type}`);
    const { events, logger } = await control(bed, (job) => Promise.reject(errors[job.name]), [
      { settle },
    ]);
    const queue = bed.queue();
    await queue.add('final', {}, { attempts: 2 });
    await queue.add('plain', {}, { attempts: 2, backoff: 10 });
    await eventually(() => events.failed.length === 3);
    expect(events.failed.map((error) => Object.values(errors).indexOf(error))).toEqual([1, 0, 0]);
    expect(ends).toEqual(['final dead', 'plain retry', 'plain dead']);
    expect(await queue.getFailedCount()).toBe(2);
    expect([...logger.warn.mock.calls, ...logger.error.mock.calls]).toEqual([]);
  });

  it('when it delays or rate-limits its own job, which frees its slot', async () => {
    const bed = bedOn(server);
    const queue = bed.queue();
    let runs = 0;
    const processor = async (job, token) => {
      if (++runs === 3) return 'done';
      if (runs === 2) throw await queue.rateLimit(10).then(() => new RateLimitError());
      await job.moveToDelayed(Date.now() + 10, token);
      throw new DelayedError();
    };
    const limiter = { max: 100, duration: 1_000 };
    const { events } = await control(bed, processor, [perTenant(bed, 1)], { limiter });
    await queue.add('A', { tenant: 'a' });
    await eventually(() => expect(events).toEqual({ completed: ['done'], failed: [], error: [] }));
  });

  it('when the worker cancels it', async () => {
    const bed = bedOn(server);
    const started = deferred();
    const processor = async (_job, _token, signal) => {
      started.resolve();
      await once(signal, 'abort');
      return signal.reason;
    };
    const { worker, events } = await control(bed, processor, []);
    await bed.queue().add('A', {});
    await started.promise;
    worker.cancelJob('1', 'enough');
    await eventually(() => expect(events.completed).toEqual(['enough']));
  });
});

describe('being held back', () => {
  it('spends no attempt, and emits no failure and no error', async () => {
    const bed = bedOn(server);
    let runs = 0;
    const processor = async (job) =>
      ++runs <= 5 ? Promise.reject(deferJob(runs % 2)) : job.attemptsMade;
    const { events } = await control(bed, processor, []);
    await bed.queue().add('A', {}, { attempts: 1 });
    await eventually(() => expect(events).toEqual({ completed: [0], failed: [], error: [] }));
  });

  it('parks one tenant’s backlog, at no cost while it waits, and runs it in order', async () => {
    const bed = bedOn(server);
    const gate = deferred();
    const processor = async ({ data }) => {
      if (data.tenant === 'busy') await gate.promise;
      return data.n;
    };
    const use = [perTenant(bed, 1)];
    const { events } = await control(bed, processor, use, { concurrency: 3 });
    const numbers = Array.from({ length: 200 }, (_, n) => n);
    const queue = bed.queue();
    await queue.addBulk(numbers.map((n) => ({ name: 'A', data: { tenant: 'busy', n } })));
    await queue.add('A', { tenant: 'other', n: 'other' });
    await eventually(() => events.completed.length === 1);
    const { admin } = bed.jobs().engine;
    await eventually(async () => (await admin.stats()).parked === 199);
    const starts = async () => (await queue.getDelayed()).map((job) => job.attemptsStarted);
    await delay(300);
    expect(new Set(await starts())).toEqual(new Set([1]));
    gate.resolve();
    await eventually(() =>
      expect(events).toEqual({ completed: ['other', ...numbers], failed: [], error: [] }),
    );
  });

  it('gives each tenant its own rate, and keeps custom ids', async () => {
    const bed = bedOn(server);
    const key = (data: { tenant: string }) => data.tenant;
    const use = [rateLimit(bed.redis, { name: 'api', limit: 2, period: '1s', key })];
    const begun = Date.now();
    const { events } = await control(bed, async (job) => [job.id, Date.now() - begun], use, {
      concurrency: 5,
    });
    const ids = ['a', 'b', 'c'].flatMap((tenant) => [1, 2, 3].map((n) => `${tenant}-${n}`));
    await bed
      .queue()
      .addBulk(ids.map((jobId) => ({ name: 'A', data: { tenant: jobId[0] }, opts: { jobId } })));
    await eventually(() => events.completed.length === 9);
    const late = events.completed.slice(6);
    expect(late.map(([id]) => id[0]).sort()).toEqual(['a', 'b', 'c']);
    expect(events.completed.map(([id]) => id).sort()).toEqual(ids);
    expect(Math.min(...late.map(([, afterMs]) => afterMs))).toBeGreaterThanOrEqual(1_000);
  });

  it('by a killswitch ends when it is cleared, even for a worker that started since', async () => {
    const bed = bedOn(server);
    const killswitch = createKillswitch(bed.redis);
    await Promise.all([
      killswitch.set('Held', 'hold'),
      killswitch.set('Gone', 'blackhole'),
      killswitch.set('Dead', 'dead'),
    ]);
    const processor = vi.fn(async (job) => job.name);
    const first = await control(bed, processor, [killswitch.middleware]);
    const queue = bed.queue();
    await queue.addBulk(
      ['Held', 'Gone', 'Dead', 'Free'].map((name) => ({ name, data: {}, opts: { attempts: 5 } })),
    );
    await eventually(() => first.events.completed.length === 1);
    await first.worker.close();
    expect(first.events).toMatchObject({
      completed: ['Free'],
      failed: [{ code: 'KILLSWITCH' }],
      error: [],
    });
    expect(await statsOf(bed)).toMatchObject({ parked: 1, dead: 1, scheduled: 0, waiting: 0 });
    const second = await control(bed, processor, [killswitch.middleware]);
    await killswitch.clear('Held');
    await eventually(() => expect(second.events.completed).toEqual(['Held']));
    expect(processor).toHaveBeenCalledTimes(2);
  });
});

describe('attach', () => {
  it('refuses maxStartedAttempts, closes the worker and leaves the jobs waiting', async () => {
    const bed = bedOn(server);
    const queue = bed.queue();
    await queue.add('A', {});
    const processor = vi.fn();
    await expect(control(bed, processor, [], { maxStartedAttempts: 3 })).rejects.toMatchObject({
      code: 'UNSUPPORTED',
      message: expect.stringContaining('maxStartedAttempts'),
    });
    expect(await queue.getWaitingCount()).toBe(1);
    expect(processor).not.toHaveBeenCalled();
  });

  it('is asked for in the log when forgotten, and no job runs or fails meanwhile', async () => {
    const bed = bedOn(server);
    const logger = quietLogger();
    const processor = vi.fn();
    const controlled = withControls(processor, { use: [], logger });
    const worker = bed.worker(controlled);
    await bed.queue().add('A', {});
    await eventually(() => expect(logger.error.mock.calls[0][1]).toContain('attach(worker)'));
    expect(processor).not.toHaveBeenCalled();
    await controlled.attach(worker);
    await eventually(() => expect(processor).toHaveBeenCalledOnce());
    await expect(controlled.attach(worker)).rejects.toThrow(/has a worker already/);
  });

  it('lists the worker for operators until it closes', async () => {
    const bed = bedOn(server);
    const { worker } = await control(bed, async () => {}, [], { concurrency: 7 });
    const { admin } = bed.jobs().engine;
    expect(await admin.processes()).toMatchObject([{ queues: ['default'], concurrency: 7 }]);
    await worker.close();
    await eventually(async () => expect(await admin.processes()).toEqual([]));
  });
});
