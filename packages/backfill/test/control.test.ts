import { deferred, eventually, nextEvents } from '@sluiceway/harness';
import { jobEvents } from '@sluiceway/jobs';
import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { backfillEvents, openBackfillAdmin } from '../src/index.js';
import { logger, reaches, setUp, work } from './helpers.js';

const lanesEnd = () =>
  nextEvents(
    jobEvents.finished,
    1,
    ({ id, outcome }) => id.includes('lane') && outcome.type === 'done',
  );

test.each([
  ['pause', 'paused', 'resume'],
  ['cancel', 'cancelled', 'retry'],
] as const)('%s stops within a batch and keeps the cursor', async (stop, state, carryOn) => {
  const { url, table, define, addOne, counts } = await setUp(100);
  const admin = openBackfillAdmin(url);
  let stopping: unknown;
  const backfill = define({
    processBatch(rows: any[], context: any) {
      if (rows[0].id === 21) stopping = admin[stop](table);
      return addOne(rows, context);
    },
    // SQLite has one writer, so the operator's write waits for the batch.
    health: {
      signals: [{ name: 'operator', read: async () => Boolean((await stopping) ?? true) }],
      interval: 0,
    },
  });
  const ended = lanesEnd();
  await (await work(backfill)).enqueue(backfill);
  await ended;
  expect(await admin.list()).toMatchObject([
    { id: table, state, processed: 30, total: 100, fraction: 0.3 },
  ]);
  if (stop === 'pause') expect((await backfill.start()).state).toBe('paused');
  else await expect(backfill.start()).rejects.toMatchObject({ code: 'BACKFILL_CANCELLED' });
  await admin[carryOn](table);
  await reaches(backfill, 'completed');
  expect(await counts()).toEqual({ 1: 100 });
  await expect(admin[stop](table)).rejects.toMatchObject({ code: 'BACKFILL_WRONG_STATE' });
  await admin.close();
});

test('takes a new pause and batch size in the middle of a rest', async () => {
  const { table, define } = await setUp(40);
  const sizes: number[] = [];
  const backfill = define({ pause: '1h', processBatch: (rows: any[]) => sizes.push(rows.length) });
  const resting = nextEvents(backfillEvents.held, 1, ({ reason }) => reason === 'pause');
  const ended = backfill.run();
  await resting;
  expect(sizes).toEqual([10]);
  await backfill.admin.set(table, { pause: 0, batchSize: 5 });
  await ended;
  expect(sizes).toEqual([10, 5, 5, 5, 5, 5, 5]);
});

test('keeps all lanes together to the rows a second, and shows speed and ETA', async () => {
  const { table, define } = await setUp(5000);
  const backfill = define({ parallelism: 2 });
  const startedAt = Date.now();
  const ended = backfill.run({ settings: { rowsPerSecond: 100 } });
  const status = await eventually(async () => {
    const now = await backfill.status();
    return now?.etaMs !== undefined && now;
  });
  const firstBatches = 40;
  expect(status.processed).toBeLessThanOrEqual((Date.now() - startedAt) / 10 + firstBatches);
  expect(status.etaMs! / 1000).toBeCloseTo((5000 - status.processed) / status.rowsPerSecond, 1);
  await backfill.admin.set(table, { rowsPerSecond: false, batchSize: 1000 });
  expect((await ended).processed).toBe(5000);
});

test('yields its worker after each slice, and remembers the batch size that it had reached', async () => {
  const { define } = await setUp(2000);
  const sizes: number[] = [];
  const yields = nextEvents(jobEvents.finished, 3, ({ outcome }) => outcome.type === 'defer');
  const options = { timeSlice: 1, firstBatchSize: 10, batchSize: 20, targetDuration: '1h' };
  const stop = new AbortController();
  await define({
    ...options,
    processBatch: (rows: any[]) => sizes.push(rows.length) === 7 && stop.abort(),
  }).run({ signal: stop.signal });
  await yields;
  expect(sizes.slice(0, 7)).toEqual([10, 12, 14, 16, 19, 20, 20]);
});

test('rolls back a batch that a shutdown cuts short, and blames no row', async () => {
  const { define, addOne, counts } = await setUp(10);
  const entered = deferred();
  const backfill = define({
    async processBatch(rows: any[], context: any) {
      await addOne(rows.slice(5), context);
      entered.resolve();
      await eventually(() => context.signal.aborted);
    },
  });
  await backfill.start();
  const jobs = await work(backfill);
  await entered.promise;
  await jobs.close({ timeout: 0 });
  expect(await define().run()).toMatchObject({ state: 'completed', failed: 0 });
  expect(await counts()).toEqual({ 1: 10 });
});

test('validates parameters, and keeps a run for each set', async () => {
  const { table, define, counts } = await setUp(30);
  const backfill = define({
    params: z.object({ from: z.number(), to: z.number().default(30) }),
    source: ({ from, to }: any) => ({ table, where: (eb: any) => eb.between('id', from, to) }),
  });
  const jobs = await work(backfill);
  await expect(jobs.enqueue(backfill, { from: 'x' })).rejects.toThrow('params.from');
  await expect(define().start({ from: 1 })).rejects.toThrow('takes no parameters');
  await jobs.enqueueMany(backfill, [{ from: 21 }, { to: 30, from: 21 }, { from: 1, to: 5 }]);
  await reaches(backfill, 'completed', { from: 21 });
  const { id } = await reaches(backfill, 'completed', { from: 1, to: 5 });
  expect(await counts()).toEqual({ 0: 15, 1: 15 });
  await expect(backfill.assertFinished({ from: 2 })).rejects.toThrow('has not been started');
  await expect(backfill.admin.status(table)).rejects.toMatchObject({ code: 'BACKFILL_AMBIGUOUS' });
  expect((await backfill.admin.status(id)).params).toEqual({ from: 1, to: 5 });
});

test('reports a failing callback, and calls it again until it has succeeded', async () => {
  const { define } = await setUp(5);
  const onComplete = vi.fn().mockRejectedValueOnce(new Error('no mail today'));
  const backfill = define({ onComplete });
  expect(await backfill.run({ logger })).toMatchObject({
    callbackDue: true,
    error: expect.stringContaining('no mail'),
  });
  expect(await backfill.run()).toMatchObject({ callbackDue: false, error: undefined });
  await backfill.run();
  expect(onComplete).toHaveBeenCalledTimes(2);
});

test('refuses to carry a cursor over to another key, or to read a newer format', async () => {
  const { table, exec, define } = await setUp(5);
  await define().start();
  const changed = define({ source: { table, direction: 'desc' } });
  await expect(changed.start()).rejects.toMatchObject({ code: 'SOURCE_CHANGED' });
  await expect(changed.start(undefined, { restart: true })).rejects.toThrow('cancel it first');
  await exec('update sluiceway_backfills set version = 2');
  await expect(changed.status()).rejects.toMatchObject({ code: 'NEWER_FORMAT' });
});

test('refuses bad options by name, and writes nothing for a source that cannot be read', async () => {
  const { exec, define } = await setUp(0);
  expect(() => define({ parallelism: 0 })).toThrow('parallelism is 0');
  expect(() => define({ batchsize: 5 })).toThrow('"batchsize" is not an option');
  expect(() => define({ source: [1] })).toThrow('exactly one of');
  expect(() => define({ processBatch: undefined })).toThrow('either processBatch or processRow');
  const backfill = define({ source: { table: 'missing' } });
  await expect(backfill.start()).rejects.toMatchObject({ code: 'TABLE_UNKNOWN' });
  expect(await backfill.admin.list()).toEqual([]);
  expect(await exec("select name from sqlite_master where name like 'sluiceway%'")).toEqual([]);
  expect(await define().run()).toMatchObject({ state: 'completed', processed: 0, fraction: 1 });
});
