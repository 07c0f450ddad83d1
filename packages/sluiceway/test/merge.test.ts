import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, freePort, runCli, spawnCli, tempDir } from '@sluiceway/harness';
import Sqlite from 'better-sqlite3';
import { expect, test } from 'vitest';

const SCHEMA = `create table users (id integer primary key, name text);
  create table kinds (id integer primary key, label text unique);
  create table codes (code text primary key, user_id integer not null references users, kind integer references kinds);
  create table pages (id integer primary key, title text);`;
const PLACES = ['--name', 'north', '--source', 'sqlite:a.db', '--target', 'sqlite:b.db'];
const FLAGS = [...PLACES, '--subject', 'users'];

function setUp() {
  const cwd = tempDir();
  const query = (file: string, text: string) => {
    const db = new Sqlite(join(cwd, file));
    const rows = text.startsWith('select') ? db.prepare(text).pluck().all() : db.exec(text) && [];
    db.close();
    return rows;
  };
  query(
    'a.db',
    `${SCHEMA} insert into users values (1, 'ann'), (2, 'bob'), (3, 'cy'); insert into kinds values (1, 'k');
    insert into codes values ('x', 1, 1), ('y', 2, 1); insert into pages values (1, 'about');`,
  );
  query(
    'b.db',
    `${SCHEMA} insert into users values (1, 'old'); insert into kinds values (5, 'k'); insert into codes values ('x', 1, 5);`,
  );
  return { cwd, query, merge: (...args: string[]) => runCli(['merge', ...args], { cwd }) };
}

test('plans, runs, reports a collision, retries, verifies and rolls back, all with the same flags', {
  timeout: 180_000,
}, async () => {
  const { cwd, query, merge } = setUp();
  const flags = [...FLAGS, '--match', 'kinds:label', '--include', 'pages', '--parallelism', '3'];
  expect((await merge('plan', ...flags)).stdout).toMatch(
    /codes +2 +owned +kept +codes.user_id → users/,
  );
  expect(readdirSync(cwd).sort()).toEqual(['a.db', 'b.db']);
  expect(await merge('run', ...flags)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('failed: subject "1": The target already has codes.code = "x"'),
    stderr: expect.stringContaining('embedded Redis'),
  });
  expect(JSON.parse((await merge('status', ...flags, '--json')).stdout)).toMatchObject({
    state: 'failed',
    stages: { serialize: { completed: 3 }, create: { completed: 2, failed: 1, parallelism: 3 } },
  });
  query('a.db', "update codes set code = 'z' where code = 'x'");
  expect(JSON.parse((await merge('retry', '--name', 'north', '--json')).stdout)).toEqual({
    retried: 1,
  });
  expect((await merge('run', ...flags)).code).toBe(0);
  expect(query('b.db', 'select code || kind from codes union all select title from pages')).toEqual(
    ['x5', 'y5', 'z5', 'about'],
  );
  query('b.db', "update users set name = 'rob' where name = 'bob'");
  expect(await merge('verify', ...PLACES)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('users.name is "rob"'),
  });
  const rolledBack = await merge(
    'rollback',
    ...flags,
    '--only',
    '1,2',
    '--ledger',
    'sqlite:lost.db',
  );
  expect(rolledBack).toMatchObject({ code: 0, stdout: expect.stringMatching(/users +2/) });
  expect(query('b.db', 'select name from users')).toEqual(['old', 'cy']);
});

test('refuses wrong usage with its cause and status 2, before any write', {
  timeout: 180_000,
}, async () => {
  const { cwd, query, merge } = setUp();
  const closed = `postgres://me:hunter2@127.0.0.1:${await freePort()}/db`;
  const cases: [string[], RegExp][] = [
    [['--source', 'oracle://x'], /postgres:\/\//],
    [['--target', closed], /Cannot connect to/],
    [['--source', 'sqlite:none.db'], /none.db does not exist/],
    [['--subject', 'people'], /no table "people"/],
    [['--target', 'sqlite:./a.db'], /same database/],
    [['--only', '1,9'], /no row with the id "9"/],
  ];
  for (const [flags, cause] of cases) {
    const { code, stderr } = await merge('run', ...FLAGS, ...flags);
    expect({ code, stderr }).toEqual({ code: 2, stderr: expect.stringMatching(cause) });
    expect(stderr).not.toContain('hunter2');
  }
  expect(readdirSync(cwd).sort()).toEqual(['a.db', 'b.db']);
  expect(query('b.db', "select name from sqlite_master where name like 'sluiceway%'")).toEqual([]);
});

test('loads a config, is steered from another process, and resumes after Ctrl-C', {
  timeout: 180_000,
}, async () => {
  const { cwd, query, merge } = setUp();
  writeFileSync(
    join(cwd, 'merge.ts'),
    `const skipIn: string[] = ['north'];
     export default { subject: 'users', models: { users: { consent: 'move' }, codes: { skipIn } } };`,
  );
  const flags = [...PLACES, '--config', 'merge.ts'];
  expect((await merge('run', ...flags, '--only', '1', '--consent', 'move')).code).toBe(0);
  await merge('request', '--name', 'north', '--only', '2', '--consent', 'move');
  expect((await merge('set', '--name', 'north', '--create-parallelism', '0')).stdout).toContain(
    'parallelism 2 and 0',
  );
  const child = await spawnCli(['merge', 'run', ...flags], { cwd });
  await child.line(/holding: The parallelism of create is 0/);
  expect(await child.kill('SIGINT')).toMatchObject({
    code: 130,
    stderr: expect.stringContaining('same command resumes'),
  });
  expect((await merge('run', ...flags, '--parallelism', '1')).code).toBe(0);
  expect(query('b.db', 'select name from users')).toEqual(['old', 'ann', 'bob']);
});

test('promises invitations only when the config has the hook that sends them', {
  timeout: 180_000,
}, async () => {
  const { cwd, query, merge } = setUp();
  const messages = () =>
    query('sluiceway-ledger.sqlite', 'select subject from sluiceway_merge_messages');
  expect((await merge('invite', ...FLAGS, '--size', '1')).stdout).toContain('They get no message');
  expect(messages()).toEqual([]);
  writeFileSync(
    join(cwd, 'merge.ts'),
    `export default { subject: 'users', hooks: { onInvited() {} } };`,
  );
  const { stdout } = await merge('invite', ...PLACES, '--config', 'merge.ts', '--size', '1');
  expect(stdout).toContain('A worker sends their messages');
  expect(messages()).toEqual(['2']);
});

test('serves the acquisitions API on its own', async () => {
  const { cwd, query } = setUp();
  const token = 'a-token-for-the-test';
  const args = [
    'merge',
    'serve',
    '--name',
    'acme',
    '--target',
    'sqlite:b.db',
    '--subject',
    'users',
    '--port',
    '0',
  ];
  const child = await spawnCli(args, { cwd, env: { SLUICEWAY_ACQUISITIONS_TOKEN: token } });
  const origin = (await child.line('Listening on')).split(' ').at(-1);
  const post = (path: string, body: object) =>
    fetch(`${origin}/subjects/7/${path}`, {
      method: 'POST',
      headers: { authorization: `Bearer ${token}` },
      body: JSON.stringify(body),
    });
  await post('records', { records: [{ model: 'users', values: { id: 7, name: 'dee' } }] });
  expect((await post('seal', {})).status).toBe(202);
  await eventually(() => query('b.db', 'select name from users').includes('dee'));
  expect((await child.kill('SIGTERM')).code).toBe(0);
});
