import { setTimeout as delay } from 'node:timers/promises';
import { eventually, realMysqld, spawnScript } from '@sluiceway/harness';
import { insertExact, readTable, type SqlDialect } from '@sluiceway/sql';
import { CamelCasePlugin } from 'kysely';
import { expect, test } from 'vitest';
import { logger, overlapMeter, range, reaches, setUp, sqliteUrl, work } from '../helpers.js';

const script = new URL('../fixtures/add-one.ts', import.meta.url);

/** What must hold on every database. */
export function describeDatabase(dialect: SqlDialect, url: () => string) {
  test('leaves every row at exactly 1 after repeated SIGKILLs', async () => {
    const { url: db, table, counts } = await setUp(1500, url());
    const args = [db, table, JSON.stringify({ batchSize: 20, parallelism: 3 })];
    for (const batches of [1, 7, 16, 11]) {
      const child = await spawnScript(script, [...args, String(batches + 5)]);
      await child.line('wrote', batches);
      expect((await child.kill()).signal).toBe('SIGKILL');
    }
    expect(await counts()).toEqual({ 0: expect.any(Number), 1: expect.any(Number) });
    const finishers = [await spawnScript(script, args), await spawnScript(script, args)];
    for (const { exited } of finishers) {
      expect(await exited).toMatchObject({ code: 0, stdout: expect.stringContaining('completed') });
    }
    expect(await counts()).toEqual({ 1: 1500 });
  });

  test('resumes a paused (timestamp, uuid) walk in a new process', async () => {
    const { url: db, db: kysely, table, exec, define, addOne, counts } = await setUp(0, url());
    const time = { postgres: 'timestamptz', mysql: 'timestamp(6)', sqlite: 'datetime' }[dialect];
    const uuid = dialect === 'mysql' && realMysqld !== undefined ? 'char(36)' : 'uuid';
    await exec('drop table $t');
    await exec(`create table $t (id ${uuid} primary key, at ${time} not null, n int default 0)`);
    const ids = [6, 5, 4, 3, 2, 1].map((n) => `00000000-0000-4000-8000-00000000000${n}`);
    const rows = ids.map((id, index) => ({ id, at: `2020-01-01 00:00:00.00000${index + 1}+00` }));
    await insertExact(kysely, await readTable(kysely, table), rows);
    const key = ['at', 'id'];
    const stop = new AbortController();
    const processBatch = (batch: any[], context: any) =>
      addOne(batch, context).then(() => stop.abort());
    const backfill = define({ source: { table, key }, batchSize: 3, pause: '1h', processBatch });
    await backfill.run({ signal: stop.signal });
    expect(await backfill.admin.pause(table)).toMatchObject({ state: 'paused', processed: 3 });
    await backfill.admin.resume(table);
    const child = await spawnScript(script, [db, table, JSON.stringify({ key })], {
      env: { TZ: 'Asia/Tokyo' },
    });
    expect((await child.exited).stdout).toBe(`wrote ${ids.slice(3)}\ncompleted\n`);
    expect(await counts()).toEqual({ 1: 6 });
  });

  test('never runs more batches at once than set, though two fleets share no queue', async () => {
    const { define, addOne, counts } = await setUp(600, url());
    const meter = overlapMeter();
    const lanes = dialect === 'sqlite' ? 1 : 3;
    const processBatch = (rows: any[], context: any) =>
      meter.around(async () => {
        await addOne(rows, context);
        await eventually(() => meter.most >= lanes);
        await delay(2);
      });
    const fleets = [1, 2].map(() => define({ parallelism: 3, processBatch }));
    const statuses = await Promise.all(fleets.map((backfill) => backfill.run()));
    expect(statuses).toMatchObject(
      Array(2).fill({ state: 'completed', processed: 600, fraction: 1 }),
    );
    expect(meter.most).toBe(lanes);
    expect(await counts()).toEqual({ 1: 600 });
  });

  test('sets bad rows aside with their errors, and takes them up after a fix', async () => {
    const { table, exec, define, addOne, counts } = await setUp(50, url());
    await exec('create table $t_copy (id integer primary key)');
    await exec('insert into $t_copy values (1), (17), (18), (50)');
    const backfill = define({
      parallelism: 2,
      retry: 1,
      async processBatch(rows: any[], context: any) {
        await addOne(rows, context);
        await context.insert(
          `${table}_copy`,
          rows.map(({ id }) => ({ id })),
        );
      },
    });
    expect(await backfill.run({ logger })).toMatchObject({
      state: 'failed',
      processed: 46,
      failed: 4,
      fraction: 1,
    });
    const failed = await backfill.admin.failedRows(table);
    expect(failed.map(({ key }) => key).sort()).toEqual(['id=1', 'id=17', 'id=18', 'id=50']);
    expect(failed[0]?.error).toMatch(/unique|duplicate/i);
    await expect(backfill.assertFinished()).rejects.toThrow('4 set aside');
    await exec('delete from $t_copy where id in (1, 17)');
    await exec('delete from $t where id = 18');
    expect(await backfill.run({ logger })).toMatchObject({
      state: 'failed',
      processed: 48,
      failed: 1,
    });
    await exec('delete from $t_copy where id = 50');
    await work(backfill);
    await backfill.admin.retry(table);
    await reaches(backfill, 'completed');
    await backfill.assertFinished();
    expect(await counts()).toEqual({ 1: 49 });
  });

  test("rolls a dry run back, and works through the application's own Kysely", async () => {
    const { db, define, counts } = await setUp(25, url());
    const backfill = define({ db: db.withPlugin(new CamelCasePlugin()) });
    expect((await backfill.dryRun()).rows).toHaveLength(10);
    expect([await counts(), await backfill.status()]).toEqual([{ 0: 25 }, undefined]);
    expect(await backfill.run()).toMatchObject({ state: 'completed', total: 25 });
    expect(await backfill.run({ restart: true })).toMatchObject({
      state: 'completed',
      processed: 25,
    });
    expect(await counts()).toEqual({ 2: 25 });
  });

  test('loads the related rows of a batch, from its own database or another', async () => {
    const { table, exec, define } = await setUp(3, url());
    await exec('create table $t_notes (id int primary key, item_id bigint, body text)');
    await exec("insert into $t_notes values (3, 1, 'b'), (2, 3, 'c'), (1, 1, 'a')");
    const other = await setUp(2, sqliteUrl());
    const seen: unknown[] = [];
    await define({
      async processBatch(rows: any[], { loadRelated }: any) {
        const notes = await loadRelated(rows, {
          table: `${table}_notes`,
          on: { item_id: 'id' },
          columns: ['body'],
        });
        const twins = await loadRelated(rows, {
          db: other.url,
          table: other.table,
          on: { id: 'id', n: 'n' },
        });
        seen.push(...rows.map((row) => [notes.all(row), twins.first(row)?.id]));
      },
    }).run();
    expect(seen).toEqual([
      [[{ body: 'a' }, { body: 'b' }], 1],
      [[], 2],
      [[{ body: 'c' }], undefined],
    ]);
  });

  test.skipIf(dialect === 'sqlite')(
    'hands the parts of retired lanes on when parallelism is lowered',
    async () => {
      const { table, define, addOne, counts } = await setUp(400, url());
      const meter = overlapMeter();
      let lowered = false;
      const batches: Promise<unknown>[] = [];
      const backfill = define({
        processBatch(rows: any[], context: any) {
          const batch = meter.around(async () => {
            await eventually(() => lowered);
            await addOne(rows, context);
          });
          batches.push(batch);
          return batch;
        },
      });
      const ended = backfill.run();
      await eventually(() => meter.now === 1);
      await backfill.admin.set(table, { parallelism: 4 });
      await eventually(() => meter.now === 4);
      await backfill.admin.set(table, { parallelism: 1 });
      lowered = true;
      // A retired lane still finishes the batch in its hands.
      await Promise.all(batches.slice(0, 4));
      meter.most = 0;
      await ended;
      expect(meter.most).toBeLessThanOrEqual(1);
      expect(await counts()).toEqual({ 1: 400 });
    },
  );

  test.skipIf(dialect === 'sqlite')('locks the rows that it reads, if asked', async () => {
    const { table, exec, define } = await setUp(1, url());
    const tryToLock = () => exec('select id from $t for update skip locked');
    const seen: unknown[] = [];
    const processBatch = async () => seen.push((await tryToLock()).length);
    for (const lock of [true, false])
      await define({ source: { table, lock }, processBatch }).run({ restart: true });
    expect(seen).toEqual([0, 1]);
  });

  test('walks a filter in either direction, with chosen columns and exact values', async () => {
    const { table, define } = await setUp(90, url());
    const seen: unknown[] = [];
    const source = {
      table,
      direction: 'desc',
      columns: ['id'],
      exact: true,
      where: (eb: any) => eb.or([eb('id', '<', 3), eb('id', '>', 77)]),
    };
    const status = await define({ source, processRow: (row: any) => seen.push(row) }).run();
    expect(seen).toEqual([1, 2, ...range(78, 90)].reverse().map((id) => ({ id: String(id) })));
    expect(status).toMatchObject({ processed: 15, total: 15, fraction: 1 });
  });
}
