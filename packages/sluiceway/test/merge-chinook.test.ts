import { chmodSync, copyFileSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import {
  chinookFile,
  eventually,
  hasChinook,
  hasMysql,
  runCli,
  type SqlServer,
  spawnCli,
  startMysql,
  startPostgres,
  tempDir,
} from '@sluiceway/harness';
import { openDatabase, readSchema, selectExact } from '@sluiceway/sql';
import { describe, expect, onTestFinished, test } from 'vitest';

const ADDED = {
  customer: 59,
  invoice: 412,
  invoiceline: 2_240,
  track: 1_984,
  album: 304,
  artist: 165,
  genre: 24,
  mediatype: 5,
  employee: 5,
};

/** Every row with the rows that it refers to spelled out in place of their ids, by table and id. */
async function unfold(
  url: string,
  old?: Record<string, Map<string, string>>,
): Promise<Record<string, Map<string, string>>> {
  const database = openDatabase(url);
  const tables = (await readSchema(database.kysely)).filter(
    ({ name }) => !name.startsWith('sluiceway_'),
  );
  const rows = new Map<string, Map<string, any>>();
  for (const table of tables) {
    const all = await selectExact(database.kysely, table);
    rows.set(
      table.name,
      new Map(all.map((row) => [table.primaryKey.map((key) => row[key]).join(), row])),
    );
  }
  await database.close();
  const result: Record<string, Map<string, string>> = {};
  for (const root of tables) {
    const size = (name: string) => old?.[name]?.size ?? Number.POSITIVE_INFINITY;
    const spell = (name: string, id: string, isNew: boolean): unknown => {
      const table = tables.find((other) => other.name === name)!;
      // A new row must refer to new rows only, though the old ones have the same values.
      if (isNew !== Number(id) > size(name)) return 'the wrong copy';
      return Object.entries(rows.get(name)!.get(id)).map(([column, value]) => {
        const key = table.foreignKeys.find(({ columns }) => columns[0] === column);
        if (key !== undefined)
          return value === null ? null : spell(key.table, value as string, isNew);
        return table.primaryKey.includes(column) ? null : value;
      });
    };
    const ids = [...rows.get(root.name)!.keys()];
    result[root.name] = new Map(
      ids.map((id) => [id, JSON.stringify(spell(root.name, id, Number(id) > size(root.name)))]),
    );
  }
  return result;
}

async function check(source: string, target: string, subject: string) {
  const cwd = tempDir();
  const args = [
    'merge',
    'run',
    '--name',
    'store',
    '--subject',
    subject,
    '--source',
    source,
    '--target',
    target,
  ];
  const before = await unfold(source);
  const expectMerged = async () => {
    const added: Record<string, number> = {};
    for (const [table, rows] of Object.entries(await unfold(target, before))) {
      const old = before[table]!;
      expect([...old].filter(([id, row]) => rows.get(id) !== row)).toEqual([]);
      const unused = new Map<string, number>();
      for (const row of old.values()) unused.set(row, (unused.get(row) ?? 0) + 1);
      const fresh = [...rows].filter(([id]) => !old.has(id));
      // Each new row equals a row of the source that no other new row does.
      for (const [, row] of fresh) unused.set(row, (unused.get(row) ?? 0) - 1);
      expect([...unused].filter(([, left]) => left < 0)).toEqual([]);
      if (fresh.length > 0) added[table.toLowerCase().replace('_', '')] = fresh.length;
    }
    expect(added).toEqual(ADDED);
  };
  const database = openDatabase(target);
  onTestFinished(() => database.close());
  const mapped = async () =>
    (await database.kysely.selectFrom('sluiceway_id_map').select('kind').execute()).length;
  for (const reached of [1, 1 + Math.random() * 2_500]) {
    const child = await spawnCli(args, { cwd });
    await eventually(async () => (await mapped()) >= reached, 60_000);
    await delay(Math.random() * 40);
    await child.kill('SIGKILL');
  }
  expect(await runCli(args, { cwd })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('59 of 59 subjects completed'),
  });
  await expectMerged();
  for (const suffix of ['', '-wal', '-shm'])
    rmSync(join(cwd, `sluiceway-ledger.sqlite${suffix}`), { force: true });
  const again = await runCli([...args, '--json'], { cwd });
  expect(JSON.parse(again.stdout)).toMatchObject({
    state: 'completed',
    subjects: { completed: 59 },
    problems: [],
  });
  await expectMerged();
}

/** The script without its first lines, which make a database of their own. */
async function load(server: SqlServer, file: string): Promise<string> {
  const url = await server.createDatabase();
  const script = readFileSync(chinookFile(file), 'utf8');
  await server.query(url, script.slice(script.indexOf('CREATE TABLE')));
  return url;
}

describe.runIf(hasChinook())(
  'Chinook is merged exactly, through SIGKILLs and a deleted ledger',
  { timeout: 240_000 },
  () => {
    test('on SQLite', async () => {
      const [source, target] = ['source', 'target'].map((name) => {
        const path = join(tempDir(), name);
        copyFileSync(chinookFile('Chinook_Sqlite_AutoIncrementPKs.sqlite'), path);
        chmodSync(path, 0o644);
        return `sqlite:${path}`;
      });
      await check(source!, target!, 'Customer');
    });

    test('on PostgreSQL, with identity and with serial keys', async () => {
      const server = await startPostgres();
      onTestFinished(() => server.stop());
      for (const file of [
        'Chinook_PostgreSql_AutoIncrementPKs.sql',
        'Chinook_PostgreSql_SerialPKs.sql',
      ]) {
        await check(await load(server, file), await load(server, file), 'customer');
      }
    });

    test.runIf(hasMysql())('on MariaDB or MySQL', async () => {
      const server = await startMysql();
      onTestFinished(() => server.stop());
      const file = 'Chinook_MySql_AutoIncrementPKs.sql';
      await check(await load(server, file), await load(server, file), 'Customer');
    });
  },
);
