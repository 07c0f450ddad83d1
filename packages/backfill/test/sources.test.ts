import { expect, test, vi } from 'vitest';
import { logger, range, setUp } from './helpers.js';

// With a slice of 1 ms, nearly every batch starts from the stored cursor alone.
test('an array gives every item, falsy ones too', async () => {
  const { define } = await setUp(0);
  const items = [null, false, 0, '', undefined, 'last'];
  const seen: unknown[] = [];
  const status = await define({
    source: { items },
    batchSize: 2,
    timeSlice: 1,
    processRow: (item: unknown) => seen.push(item),
  }).run();
  expect([seen, status.total]).toEqual([items, 6]);
});

test('a join is walked by the keys of both tables, in parallel', async () => {
  const { table, define, counts } = await setUp(30);
  const query = (db: any) =>
    db
      .selectFrom(`${table} as a`)
      .innerJoin(`${table} as b`, (join: any) => join.on('a.id', '<=', 3))
      .select('b.id');
  await define({ source: { query, key: ['a.id', 'b.id'] }, batchSize: 7, parallelism: 2 }).run();
  expect(await counts()).toEqual({ 3: 30 });
});

test('a cursor of your own resumes where it was, and is closed', async () => {
  const { define, counts } = await setUp(25);
  let open = 0;
  async function* cursor(after = { id: 0 }) {
    open++;
    try {
      for (const id of range(after.id + 1, 25)) yield { row: { id }, cursor: { id } };
    } finally {
      open--;
    }
  }
  const backfill = define({ source: { cursor }, timeSlice: 1, count: () => 25 });
  expect(await backfill.start()).toMatchObject({ total: 25, fraction: 0 });
  await backfill.run();
  expect([await counts(), open]).toEqual([{ 1: 25 }, 0]);
});

test.each([
  ['does not advance', 7, 'cannot advance'],
  ['is a Date', new Date(0), 'would not survive'],
])('a cursor that %s stops the run', async (_, value, message) => {
  const { define } = await setUp(1);
  const source = { cursor: () => Array(30).fill({ row: { id: 1 }, cursor: value }) };
  expect(await define({ source }).run({ logger })).toMatchObject({
    state: 'failed',
    error: expect.stringContaining(message),
  });
});

test('a row set aside and since deleted is not mistaken for its neighbour', async () => {
  const { define, addOne, counts } = await setUp(3);
  let ids = [1, 2, 3];
  const backfill = define({
    source: {
      cursor: (after = 0) =>
        ids.filter((id) => id > after).map((id) => ({ row: { id }, cursor: id })),
    },
    processRow: (row: any, context: any) =>
      row.id === 2 ? Promise.reject(new Error('bad')) : addOne([row], context),
  });
  await backfill.run({ logger });
  ids = [1, 3];
  expect((await backfill.run()).state).toBe('completed');
  expect(await counts()).toEqual({ 0: 1, 1: 2 });
});

test('tenants from a table share one progress figure and one callback', async () => {
  const tenants = await setUp(5);
  const { table, define, addOne, counts } = await setUp(100);
  const onComplete = vi.fn();
  const backfill = define({
    parallelism: 3,
    timeSlice: 1,
    onComplete,
    source: {
      each: { table: tenants.table, db: tenants.url },
      // The first tenant has no rows.
      source: ({ id }: any) => ({
        table,
        where: (eb: any) => eb.between('id', id * 25 - 49, id * 25 - 25),
      }),
    },
    processBatch(rows: any[], context: any) {
      for (const row of rows)
        expect(context.parents).toEqual([{ id: Math.ceil(row.id / 25) + 1, n: 0 }]);
      return addOne(rows, context);
    },
  });
  expect((await backfill.dryRun()).rows).toHaveLength(10);
  await backfill.run();
  expect(await counts()).toEqual({ 1: 100 });
  expect(onComplete.mock.calls).toMatchObject([[{ processed: 100, fraction: 1 }, {}]]);
});

test.each(['inside', 'outside'])(
  'sources nest three deep (%s), and a bad row is found again',
  async (where) => {
    const { table, define, addOne, counts } = await setUp(4);
    const [letters, digits, rows] = [{ items: ['a', 'b'] }, { items: [1, 2] }, { table }];
    const source =
      where === 'inside'
        ? { each: letters, source: () => ({ each: digits, source: () => rows }) }
        : { each: { each: letters, source: () => digits }, source: () => rows };
    let bad = ['a21', 'b13'];
    const backfill = define({
      source,
      timeSlice: 1,
      processRow: (row: any, context: any) =>
        bad.includes(context.parents.join('') + row.id)
          ? Promise.reject(new Error('bad'))
          : addOne([row], context),
    });
    await backfill.run({ logger });
    const keys = (await backfill.admin.failedRows(table)).map(({ key }) => key);
    expect(keys.sort()).toEqual(['items[0] / items[1] / id=1', 'items[1] / items[0] / id=3']);
    bad = [];
    expect((await backfill.run()).processed).toBe(16);
    expect(await counts()).toEqual({ 4: 4 });
  },
);
