import { eventually } from '@sluiceway/harness';
import fc from 'fast-check';
import { sql } from 'kysely';
import { expect, test } from 'vitest';
import { afterFailure, afterSuccess } from '../src/work/search.js';
import { logger, range, setUp } from './helpers.js';

test('a row that fails on three resumes in a row leaves the cursor just before it', async () => {
  const { define, addOne, counts } = await setUp(100);
  const seen: number[] = [];
  const backfill = define({
    errorBudget: 0,
    batchSize: 20,
    async processRow(row: any, context: any) {
      seen.push(row.id);
      if (row.id === 51) throw new Error('bad row');
      await addOne([row], context);
    },
  });
  const stopped = {
    state: 'failed',
    processed: 50,
    failed: 0,
    error: expect.stringContaining('id=51: bad row'),
  };
  expect(await backfill.run({ logger })).toMatchObject(stopped);
  seen.length = 0;
  for (const _ of range(1, 3)) expect(await backfill.run({ logger })).toMatchObject(stopped);
  expect(new Set(seen)).toEqual(new Set([51]));
  expect(await counts()).toEqual({ 0: 50, 1: 50 });
  expect(await backfill.run({ logger, settings: { errorBudget: 1 } })).toMatchObject({
    processed: 99,
    failed: 1,
  });
});

test('an outage stops the run at its error budget, and a retry afterwards does every row', async () => {
  const { define, addOne, counts } = await setUp(200);
  let down = true;
  const backfill = define({
    errorBudget: 5,
    parallelism: 3,
    processBatch: (rows: any[], context: any) =>
      down ? Promise.reject('down\0') : addOne(rows, context),
  });
  expect(await backfill.run({ logger })).toMatchObject({
    state: 'failed',
    processed: 0,
    failed: 5,
  });
  down = false;
  expect(await backfill.run()).toMatchObject({ state: 'completed', processed: 200, failed: 0 });
  expect(await counts()).toEqual({ 1: 200 });
});

test('a batch is retried whole before it is halved', async () => {
  const { define } = await setUp(8);
  const sizes: number[] = [];
  const processBatch = (rows: any[]) =>
    sizes.push(rows.length) <= 4 && Promise.reject(new Error('flaky'));
  expect((await define({ processBatch }).run({ logger })).state).toBe('completed');
  expect(sizes).toEqual([8, 8, 8, 4, 2, 2, 2, 2]);
});

test('faulty SQL stops the run without blaming rows', async () => {
  const { define } = await setUp(8);
  const processBatch = (_: unknown, { trx }: any) => sql`select nothing_of_the_kind`.execute(trx);
  expect(await define({ processBatch }).run({ logger })).toMatchObject({
    state: 'failed',
    failed: 0,
    error: expect.stringContaining('no such column'),
  });
});

test('an unreachable source holds the run, and says so, until it is back', async () => {
  const { define, counts } = await setUp(1);
  let down = true;
  function* cursor() {
    if (down) throw Object.assign(new Error('nobody home'), { code: 'ECONNREFUSED' });
    yield { row: { id: 1 }, cursor: 1 };
  }
  const backfill = define({ source: { cursor } });
  const ended = backfill.run({ logger });
  await eventually(async () =>
    expect((await backfill.status())?.hold).toMatchObject({
      signal: 'source',
      detail: 'nobody home',
    }),
  );
  down = false;
  await ended;
  expect(await counts()).toEqual({ 1: 1 });
});

test('the search sets aside exactly the bad rows, whatever they are', () => {
  const inputs = [
    fc.array(fc.boolean(), { maxLength: 60 }),
    fc.integer({ min: 1, max: 30 }),
    fc.nat(3),
    fc.boolean(),
  ] as const;
  fc.assert(
    fc.property(...inputs, (bad, size, retry, byRow) => {
      const outcomes: boolean[] = [];
      let search: any;
      for (let steps = 0; outcomes.length < bad.length; steps++) {
        expect(steps).toBeLessThan(1000);
        const batch = bad.slice(outcomes.length).slice(0, search?.limit ?? size);
        if (!batch.includes(true)) {
          outcomes.push(...batch.map(() => false));
          search = afterSuccess(search, batch.length);
          continue;
        }
        const failure = {
          rows: batch.length,
          culprit: byRow ? batch.indexOf(true) : undefined,
          transient: false,
          general: false,
        };
        const verdict: any = afterFailure(search, failure, { retry, backoffMs: 0 });
        if (verdict.action === 'set-aside') outcomes.push(...batch.map(() => true));
        search = verdict.search;
      }
      expect(outcomes).toEqual(bad);
    }),
  );
});
