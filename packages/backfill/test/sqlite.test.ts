import Sqlite from 'better-sqlite3';
import { Kysely, SqliteDialect } from 'kysely';
import { expect, onTestFinished, test } from 'vitest';
import { setUp, sqliteUrl } from './helpers.js';
import { describeDatabase } from './suites/database.js';

describeDatabase('sqlite', sqliteUrl);

test('needs no more than the single connection of an ordinary SQLite Kysely', async () => {
  const { url, table, define, counts } = await setUp(60);
  const db = new Kysely({
    dialect: new SqliteDialect({ database: new Sqlite(url.slice('sqlite:'.length)) }),
  });
  onTestFinished(() => db.destroy());
  const source = { each: { items: [1, 2] }, source: () => ({ table }) };
  await define({ db, source, parallelism: 2 }).run();
  expect(await counts()).toEqual({ 2: 60 });
});
