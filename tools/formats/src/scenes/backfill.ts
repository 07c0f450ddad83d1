import { defineBackfill } from '@sluiceway/backfill';
import { sql } from 'kysely';
import { z } from 'zod';
import { logger, type Scene } from '../scene.js';
import type { SqlStore } from '../sql-stores.js';

/** Stopped partway through thirty rows, with row 7 set aside and a setting changed by an operator. */
export async function recordBackfill(store: SqlStore): ReturnType<Scene> {
  const values = Array.from({ length: 30 }, (_, index) => `(${index + 1}, 0)`);
  const db = await store.create(`
    create table items (id integer primary key, n integer not null);
    insert into items values ${values.join(', ')}`);
  const stop = new AbortController();
  const add = defineBackfill({
    name: 'add',
    db,
    source: { table: 'items', key: ['id'] },
    params: z.object({ amount: z.number() }),
    batchSize: 5,
    retry: 0,
    async processRow({ id }, { trx, params }) {
      if (id === 7) throw new Error('Row 7 is locked');
      await sql`update items set n = n + ${params.amount} where id = ${id}`.execute(trx);
      if (id === 13) stop.abort();
    },
    onComplete() {},
  });
  const settings = { errorBudget: 3, pause: 200 };
  await add.run({ params: { amount: 3 }, settings, signal: stop.signal, logger });
  await add.admin.set('add', { pause: 0 });
  return { 'database.sql': await store.dump(db) };
}
