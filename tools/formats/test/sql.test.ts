import { defineBackfill, openBackfillAdmin } from '@sluiceway/backfill';
import { type SqlServer, startPostgres } from '@sluiceway/harness';
import { createMerge, defineMerge, openIdMap, openMergeLedger } from '@sluiceway/migration-core';
import { redisEngine } from '@sluiceway/redis-engine';
import { sql } from 'kysely';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { logger } from '../src/scene.js';
import { postgresStore, sqliteStore } from '../src/sql-stores.js';
import { readFixture, useFixtures } from './fixtures/open.js';

const open = useFixtures();
let postgres: SqlServer;
beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres.stop());

function closing<Resource extends { close(): Promise<void> }>(resource: Resource): Resource {
  onTestFinished(() => resource.close());
  return resource;
}

describe.each([
  ['SQLite', 'v1/backfill-sqlite', 'v1/merge-sqlite', () => sqliteStore],
  ['PostgreSQL', 'v1/backfill-postgres', 'v1/merge-postgres', () => postgresStore(postgres)],
])('on %s', (_, backfillFixture, mergeFixture, store) => {
  const load = (fixture: string, name: string) =>
    store().create(readFixture(fixture, `${name}.sql`));
  const rowsOf = async (url: string, query: string) =>
    (await store().query(url, query)).map((row) => Object.values(row).join(' ').trim());

  test('a backfill ends with each row changed once, the set-aside one too', async () => {
    const db = await load(backfillFixture, 'database');
    let completions = 0;
    const add = closing(
      defineBackfill({
        name: 'add',
        db,
        source: { table: 'items', key: ['id'] },
        params: z.object({ amount: z.number() }),
        processRow: ({ id }, { trx, params }) =>
          sql`update items set n = n + ${params.amount} where id = ${id}`.execute(trx),
        onComplete: () => completions++,
      }),
    );
    const params = { amount: 3 };
    expect(await add.status(params)).toMatchObject({ state: 'running', processed: 14, failed: 1 });
    expect(await add.run({ params, logger })).toMatchObject({
      state: 'failed',
      processed: 29,
      settings: { errorBudget: 3 },
    });
    expect(await add.admin.failedRows('add')).toMatchObject([
      { key: 'id=7', error: 'Row 7 is locked' },
    ]);
    expect(await add.run({ params, logger })).toMatchObject({ state: 'completed', processed: 30 });
    expect(await rowsOf(db, 'select n, count(*) from items group by n')).toEqual(['3 30']);
    expect(completions).toBe(1);
  });

  test('a merge ends with each row moved once, and every reference filled in', async () => {
    const redis = await open(mergeFixture);
    const source = await load(mergeFixture, 'source');
    const ledger = await load(mergeFixture, 'ledger');
    const target = await load(mergeFixture, 'target');
    const told: string[] = [];
    const definition = defineMerge({
      subject: 'users',
      models: { teams: { match: 'name' } },
      hooks: { onCompleted: ({ subject }) => told.push(subject) },
    });
    const merge = closing(
      createMerge(definition, { name: 'forum', source, ledger, target, logger }),
    );
    expect(await merge.status()).toMatchObject({
      subjects: { total: 5, completed: 2 },
      records: { waiting: 1, unlinked: 1, setAside: 1 },
    });
    expect(await merge.problems()).toMatchObject([{ subject: '2', model: 'posts', key: '2' }]);

    const work = { redis, engine: closing(redisEngine(redis)) };
    await merge.run(work);
    expect(told.sort()).toEqual(['1', '3', '4', '5', '6']);
    expect(await merge.retry()).toBe(1);
    expect(await merge.run(work)).toMatchObject({
      state: 'completed',
      subjects: { total: 6, completed: 6 },
      records: { waiting: 0, unlinked: 0, setAside: 0, drift: 0 },
    });
    expect(await merge.verify()).toMatchObject({ ok: true, subjects: 6, driftCount: 0 });

    const users = `select u.name, t.name as team, m.name as mentor from users u
      join teams t on t.id = u.team_id left join users m on m.id = u.mentor_id order by 1`;
    expect((await rowsOf(target, users)).join()).toBe(
      'native red,u1 blue u3,u2 red,u3 blue u1,u4 red,u5 red,u6 blue',
    );
    const posts = `select name, title, cast(views as text) from posts
      join users on users.id = user_id order by 1`;
    expect((await rowsOf(target, posts)).join()).toBe(
      "u1 p1 1,u2 refused 2,u3 Zoë's 🌊 9007199254740993,u4 p4 4",
    );
    const comments = `select name, body, title from comments c
      join users u on u.id = c.user_id join posts p on p.id = post_id order by 1`;
    expect(await rowsOf(target, comments)).toEqual(["u1 waits Zoë's 🌊", 'u3 answers p1']);
    const id = await closing(openIdMap(target)).get('forum', 'users', 1);
    expect(await rowsOf(target, `select name from users where id = ${id}`)).toEqual(['u1']);
  });

  test('a newer backfill, ledger or id map is refused', async () => {
    const newer = async (fixture: string, name: string, table: string) => {
      const url = await load(fixture, name);
      await store().query(url, `update ${table} set version = 1000 returning version`);
      return url;
    };
    const refusal = { code: 'NEWER_FORMAT', message: expect.stringMatching(/upgrade/) };
    const db = await newer(backfillFixture, 'database', 'sluiceway_backfills');
    await expect(closing(openBackfillAdmin(db)).resume('add')).rejects.toMatchObject(refusal);
    const ledger = await newer(mergeFixture, 'ledger', 'sluiceway_merge_versions');
    await expect(closing(openMergeLedger(ledger)).list()).rejects.toMatchObject(refusal);
    const ids = closing(openIdMap(await newer(mergeFixture, 'target', 'sluiceway_merge_versions')));
    await expect(ids.get('forum', 'users', 1)).rejects.toMatchObject(refusal);
  });
});
