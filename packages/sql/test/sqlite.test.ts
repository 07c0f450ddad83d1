import { existsSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { tempDir } from '@sluiceway/harness';
import Sqlite from 'better-sqlite3';
import { SqliteDialect, sql } from 'kysely';
import { expect, test } from 'vitest';
import { isSameDatabase, isTransientSqlError, readTable } from '../src/index.js';
import { type Context, makeTable, open } from './suites/context.js';
import { describeDialect, withPlugins } from './suites/index.js';

function newFile() {
  const file = join(tempDir(), 'test.db');
  new Sqlite(file).close();
  return file;
}

const file = newFile();
const context: Context = {
  dialect: 'sqlite',
  url: () => `sqlite:${file}`,
  otherUrl: async () => `sqlite:${newFile()}`,
  carelessApp: () =>
    withPlugins(new SqliteDialect({ database: new Sqlite(file).defaultSafeIntegers() })),
};

describeDialect(context);

test('refuses a missing file unless asked to create it, and a file that is no database', async () => {
  const path = join(tempDir(), 'new.db');
  await expect(open(context, `sqlite:${path}`).connect()).rejects.toMatchObject({
    code: 'DATABASE_NOT_FOUND',
  });
  expect(existsSync(path)).toBe(false);
  await open(context, `sqlite:${path}`, { create: true }).connect();
  expect(existsSync(path)).toBe(true);
  writeFileSync(`${path}.txt`, 'some notes, and no database at all');
  await expect(open(context, `sqlite:${path}.txt`).connect()).rejects.toThrow(
    'file is not a database',
  );
});

test('sees through a link to the same file', async () => {
  const link = join(tempDir(), 'link.db');
  symlinkSync(file, link);
  expect(await isSameDatabase(open(context), open(context, `sqlite:${link}`))).toBe(true);
});

test('resolves references that name no column or use another case', async () => {
  const parent = await makeTable(context, 'Id integer primary key');
  const { db, name } = await makeTable(
    context,
    `a int references ${parent.name.toUpperCase()}, b int references ${parent.name} (ID)`,
  );
  expect((await readTable(db, name)).foreignKeys).toMatchObject(
    Array(2).fill({ table: parent.name, references: ['Id'] }),
  );
});

test('runs transactions from several pools in turn, while each reads beside its own', async () => {
  const { name, exec } = await makeTable(context, 'n int');
  await exec('insert into $t values (0)');
  const pools = [open(context).kysely, open(context).kysely];
  const addOne = (db: any) =>
    db.transaction().execute(async (trx: any) => {
      const { n } = await db.selectFrom(name).select('n').executeTakeFirst();
      await nextTurn();
      await trx
        .updateTable(name)
        .set({ n: n + 1 })
        .execute();
    });
  await Promise.all(Array.from({ length: 30 }, (_, n) => addOne(pools[n % 2])));
  expect((await exec('select n from $t')).rows).toEqual([{ n: 30 }]);
});

test('waits for a foreign lock without blocking the event loop, and gives up in time', async () => {
  const { exec } = await makeTable(context, 'n int');
  const other = new Sqlite(file).exec('begin immediate');
  const waiting = exec('insert into $t values (1)');
  const hasty = open(context, context.url(), { lockTimeout: 30 }).kysely;
  const attempt = () => hasty.transaction().execute((trx) => sql`select 1`.execute(trx));
  expect(await attempt().catch(isTransientSqlError)).toBe(true);
  other.exec('commit').close();
  expect((await waiting).numAffectedRows).toBe(1n);
  await attempt();
});
