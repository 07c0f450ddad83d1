import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createLogger } from '@sluiceway/core';
import { eventually, tempDir } from '@sluiceway/harness';
import { createJobs, memoryEngine } from '@sluiceway/jobs';
import { insertRows, openDatabase } from '@sluiceway/sql';
import { sql } from 'kysely';
import { onTestFinished } from 'vitest';
import { type Backfill, defineBackfill } from '../src/index.js';

export const logger = createLogger('silent');
export const range = (from: number, to: number) =>
  Array.from({ length: to - from + 1 }, (_, n) => from + n);

export function sqliteUrl() {
  const file = join(tempDir(), 'test.db');
  writeFileSync(file, '');
  return `sqlite:${file}`;
}

let tables = 0;

/** A table of `rows` counters at 0, and a maker of backfills that add 1 to each. */
export async function setUp(rows: number, url = sqliteUrl()) {
  const database = openDatabase(url, { create: true });
  onTestFinished(() => database.close());
  const db = database.kysely;
  const table = `items${++tables}`;
  const exec = async (text: string) =>
    (await sql.raw<any>(text.replaceAll('$t', table)).execute(db)).rows;
  await exec('create table $t (id integer primary key, n integer not null default 0)');
  await insertRows(
    db,
    table,
    range(1, rows).map((id) => ({ id })),
  );

  const addOne = (batch: any[], { trx }: any) =>
    trx
      .updateTable(table)
      .set({ n: sql`n + 1` })
      .where(
        'id',
        'in',
        batch.map((row) => row.id),
      )
      .execute();

  function define(options: any = {}): Backfill {
    const backfill = defineBackfill({
      name: table,
      db: url,
      source: { table },
      batchSize: 10,
      targetDuration: false,
      backoff: 0,
      pollInterval: 20,
      ...(!options.processRow && { processBatch: addOne }),
      ...options,
    });
    onTestFinished(() => backfill.close());
    return backfill;
  }

  /** How many rows hold each value. */
  async function counts() {
    const groups = await exec('select n, count(*) as total from $t group by n');
    return Object.fromEntries(groups.map(({ n, total }) => [n, Number(total)]));
  }

  return { url, db, table, exec, addOne, define, counts };
}

/** A worker of the application's, until the test ends. */
export async function work(backfill: Backfill, options: any = {}) {
  const jobs = createJobs({ engine: memoryEngine(), jobs: [backfill], logger, ...options });
  onTestFinished(() => jobs.close({ timeout: 0 }));
  await jobs.work();
  return jobs;
}

export const reaches = (backfill: Backfill, state: string, params?: unknown) =>
  eventually(async () => {
    const status = await backfill.status(params);
    return status?.state === state && status;
  });

/** Measures the most calls that overlap. */
export function overlapMeter() {
  const meter = {
    now: 0,
    most: 0,
    async around(work: () => Promise<unknown>) {
      meter.most = Math.max(meter.most, ++meter.now);
      await work().finally(() => meter.now--);
    },
  };
  return meter;
}
