import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { bundleScript, eventually, runCli, spawnCli, tempDir } from '@sluiceway/harness';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';

const file = await bundleScript(fileURLToPath(new URL('fixtures/backfills.ts', import.meta.url)));
const RUN = ['run', 'add-one', '--require', file];
const DB = ['--db', 'sqlite:shop.db'];

function setUp() {
  const cwd = tempDir();
  const db = new Sqlite(join(cwd, 'shop.db'));
  onTestFinished(() => void db.close());
  db.exec(`create table items (id integer primary key, n integer default 0);
    with recursive ids(id) as (select 1 union all select id + 1 from ids where id < 50)
    insert into items (id) select id from ids`);
  return {
    cwd,
    cli: (args, env = {}) =>
      runCli(['backfill', ...args], { cwd, env: { DATABASE_URL: undefined, ...env } }),
    counts: () =>
      Object.fromEntries(db.prepare('select n, count(*) from items group by n').raw().all()),
  };
}

test('Ctrl-C stops a run, another terminal steers it, and the same command finishes it', async () => {
  const { cwd, cli, counts } = setUp();
  const child = await spawnCli(['backfill', ...RUN, '--pause', '1h'], { cwd });
  await eventually(() => counts()[1] === 10);
  expect((await cli(['pause', 'add-one', ...DB])).stdout).toMatch(
    /add-one: paused\s+Progress +20% 10 of about 50 rows/,
  );
  expect(await child.kill('SIGINT')).toMatchObject({
    code: 130,
    stderr: expect.stringContaining('embedded Redis'),
  });
  const set = await cli(['set', 'add-one', '--pause', '0', '--parallelism', '2', '--json', ...DB]);
  expect(JSON.parse(set.stdout).settings).toMatchObject({ pauseMs: 0, parallelism: 2 });
  await cli(['resume', 'add-one', '--require', file]);
  expect(await cli(RUN)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('100%  50 of 50 rows'),
  });
  expect(counts()).toEqual({ 1: 50 });
});

test('a bad row gives status 1 and its reason, and can be cancelled and retried', async () => {
  const { cli, counts } = setUp();
  const failed = await cli([...RUN, '--json'], { BAD_ROW: '7' });
  expect(failed.code).toBe(1);
  expect(JSON.parse(failed.stdout)).toMatchObject({
    state: 'failed',
    processed: 49,
    failedRows: [{ key: 'id=7' }],
  });
  expect((await cli(['cancel', 'add-one', ...DB])).stdout).toContain('id=7: bad \\u001b[31mrow');
  await cli(['retry', 'add-one', ...DB]);
  expect((await cli(['list'], { DATABASE_URL: 'sqlite:shop.db' })).stdout).toMatch(
    /add-one +running +98% +49 +0/,
  );
  expect(counts()).toEqual({ 0: 1, 1: 49 });
});

test('a dry run and wrong usage change nothing', async () => {
  const { cli, counts } = setUp();
  expect((await cli([...RUN, '--dry-run'])).stdout).toContain('10 rows');
  for (const [args, message] of [
    [['run', 'other', '--require', file], 'use one of "add-one"'],
    [['status', 'add-one', ...DB], 'has been started'],
    [['pause', 'add-one'], 'No database was named'],
  ]) {
    expect(await cli(args)).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  }
  expect(counts()).toEqual({ 0: 50 });
});
