import { EventEmitter } from 'node:events';
import { join } from 'node:path';
import { eventually, hasMysql, startMysql, startPostgres, tempDir } from '@sluiceway/harness';
import { createHttpMetrics, renderMetrics, watchPools } from '@sluiceway/metrics-exporter';
import { createRecordingClient, parseMetrics } from '@sluiceway/metrics-exporter/testing';
import { openDatabase } from '@sluiceway/sql';
import { sql } from 'kysely';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { Registry } from 'prom-client';
import { expect, onTestFinished, test } from 'vitest';

const DRIVERS = {
  async pg() {
    const server = await startPostgres();
    const pool = new pg.Pool({ connectionString: await server.createDatabase(), max: 2 });
    onTestFinished(() => pool.end().then(server.stop));
    return { pool, take: () => pool.connect() };
  },
  async mysql2() {
    const server = await startMysql();
    const pool = mysql.createPool({ uri: await server.createDatabase(), connectionLimit: 2 });
    onTestFinished(() => pool.end().then(server.stop));
    return { pool, take: () => pool.getConnection() };
  },
};

/** The SQL timings of one request that does `work`. */
async function timingsOf(work: () => Promise<unknown>, pool?: object) {
  const client = createRecordingClient();
  const http = createHttpMetrics({ client });
  if (pool) http.timeCalls('sql', pool, ['query']);
  const response = new EventEmitter();
  await new Promise((done) =>
    http.middleware({ headers: {} } as any, response as any, () => done(work())),
  );
  response.emit('close');
  http.close();
  return (client.messages[0] as any).timings.sql;
}

for (const [driver, open] of Object.entries(DRIVERS)) {
  test.runIf(driver === 'pg' || hasMysql())(
    `a ${driver} pool shows its connections and its time`,
    async () => {
      const { pool, take } = await open();
      const registry = new Registry();
      const stop = watchPools({ main: pool }, { registry });
      const state = async () => {
        const { samples } = parseMetrics(await renderMetrics({ registry }));
        const own = samples.filter(({ labels }) => labels.pool === 'main');
        return own
          .map(({ name, value }) => `${name.replace('sluiceway_sql_pool_', '')} ${value}`)
          .join(', ');
      };
      const held = [await take(), await take()];
      const waiting = take();
      expect(await state()).toBe(
        'connections 2, busy_connections 2, idle_connections 0, max_connections 2, waiting_callers 1',
      );
      for (const connection of held) connection.release();
      const last = await waiting;
      await eventually(async () =>
        expect(await state()).toMatch(
          /busy_connections 1, idle_connections 1, .* waiting_callers 0/,
        ),
      );
      last.release();
      stop();
      expect(await state()).toBe('');

      const query = () => (pool as any).query('select 1');
      expect(await timingsOf(() => query().then(query), pool)).toMatchObject({ calls: 2 });
    },
  );
}

test("queries on Sluiceway's own databases count with no set-up", async () => {
  const database = openDatabase(`sqlite:${join(tempDir(), 'app.db')}`, { create: true });
  onTestFinished(() => database.close());
  await database.connect();
  expect(await timingsOf(() => sql`select 1`.execute(database.kysely))).toEqual({
    calls: 1,
    duration: expect.any(Number),
  });
});

test('anything else is refused as a pool', () => {
  expect(() => watchPools({ main: {} })).toThrow('main is no pool of pg or mysql2');
});
