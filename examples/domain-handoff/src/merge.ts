import { join } from 'node:path';
import { memoryEngine } from '@sluiceway/jobs';
import { createMerge, defineMerge } from '@sluiceway/migration-core';
import type { Redis } from '@sluiceway/redis';
import Database from 'better-sqlite3';

/** Identifies the old site in the id map. */
export const SOURCE_NAME = 'old-site';

function createUsers(path: string, rows: string): string {
  new Database(path)
    .exec('create table users (id integer primary key autoincrement, email text not null)')
    .exec(`insert into users values ${rows}`)
    .close();
  return `sqlite:${path}`;
}

/** Makes both sites' databases, and moves user 1 alone. Gives the new site's database URL. */
export async function mergeFirstUser(folder: string, redis: Redis): Promise<string> {
  const source = createUsers(join(folder, 'old.db'), "(1, 'a@old.example'), (2, 'b@old.example')");
  const target = createUsers(
    join(folder, 'new.db'),
    "(1, 'a@new.example'), (500, 'b@new.example')",
  );
  const ledger = `sqlite:${join(folder, 'ledger.db')}`;
  const merge = createMerge(defineMerge({ subject: 'users' }), {
    name: SOURCE_NAME,
    source,
    target,
    ledger,
  });
  await merge.run({ redis, engine: memoryEngine(), only: ['1'] });
  await merge.close();
  return target;
}
