import assert from 'node:assert/strict';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { run } from './shell.js';

const SHOP = `
  create table users (id integer primary key, name text not null);
  create table items (id integer primary key, user_id integer not null references users (id));
`;

export const MERGE = [
  ...['npx', '--no', 'sluiceway', 'merge', 'run', '--name', 'old', '--subject', 'users'],
  ...['--source', 'sqlite:old.sqlite', '--target', 'sqlite:new.sqlite'],
];

export function writeShops(cwd: string): void {
  for (const name of ['old', 'new']) {
    const shop = new Database(join(cwd, `${name}.sqlite`));
    shop
      .exec(`${SHOP} insert into users values (1, '${name}'); insert into items values (1, 1);`)
      .close();
  }
}

/** Merges the two files of `writeShops` with the `sluiceway` that is installed in `cwd`. */
export async function tryMerge(cwd: string): Promise<void> {
  await run(MERGE, { cwd });
  const target = new Database(join(cwd, 'new.sqlite'));
  const owners = target.prepare(
    'select name from items join users on users.id = user_id order by items.id',
  );
  assert.deepEqual(owners.pluck().all(), ['new', 'old']);
  target.close();
}
