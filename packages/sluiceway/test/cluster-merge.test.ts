import { chmodSync, copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { bullmqEngine } from '@sluiceway/bullmq-engine';
import {
  chinookFile,
  hasChinook,
  runCli,
  spawnCli,
  startRedisCluster,
  tempDir,
} from '@sluiceway/harness';
import Database from 'better-sqlite3';
import { expect, it, onTestFinished } from 'vitest';

const ADDED = {
  Customer: 59,
  Invoice: 412,
  InvoiceLine: 2_240,
  Track: 1_984,
  Album: 304,
  Artist: 165,
  Genre: 24,
  MediaType: 5,
  Employee: 5,
  Playlist: 0,
};

/** Each row as text, with every reference replaced by the row that it points at. */
function describeRows(
  db: Database.Database,
  table: string,
  isWanted: (table: string, id: number) => boolean,
) {
  const known = new Map<string, unknown>();
  const describe = (name: string, id: number): unknown => {
    if (known.has(name + id)) return known.get(name + id);
    if (!isWanted(name, id)) throw new Error(`A new row points at the old ${name} ${id}.`);
    const { [`${name}Id`]: _, ...row } = db
      .prepare(`SELECT * FROM ${name} WHERE rowid = ?`)
      .get(id);
    for (const { from, table: parent } of db.pragma(`foreign_key_list(${name})`)) {
      if (row[from] !== null) row[from] = describe(parent, row[from]);
    }
    known.set(name + id, row);
    return row;
  };
  const ids = db.prepare(`SELECT rowid FROM ${table}`).pluck().all();
  return ids
    .filter((id) => isWanted(table, id))
    .map((id) => JSON.stringify(describe(table, id)))
    .sort();
}

it.runIf(hasChinook())(
  'merges Chinook exactly with three processes on BullMQ over Cluster',
  async () => {
    const cluster = await startRedisCluster();
    onTestFinished(() => cluster.stop());
    const cwd = tempDir();
    const [source, target] = ['source', 'target'].map((name) => {
      const path = join(cwd, `${name}.sqlite`);
      copyFileSync(chinookFile('Chinook_Sqlite_AutoIncrementPKs.sqlite'), path);
      chmodSync(path, 0o600);
      return path;
    });
    const flags = [
      ...['--name', 'store', '--subject', 'Customer', '--parallelism', '6'],
      ...['--source', `sqlite:${source}`, '--target', `sqlite:${target}`],
      ...['--engine', 'bullmq', '--redis', cluster.url],
    ];
    const workers = await Promise.all(
      [1, 2].map(() => spawnCli(['merge', 'work', ...flags], { cwd })),
    );
    await Promise.all(workers.map((worker) => worker.line('Working on store')));
    const engine = bullmqEngine({ connection: cluster.url });
    onTestFinished(() => engine.close());
    const pids = (await engine.admin.processes()).map(({ pid }) => pid);
    expect(new Set(pids)).toEqual(new Set(workers.map(({ process }) => process.pid)));

    const result = await runCli(['merge', 'run', ...flags], { cwd });
    expect(result.code, result.stderr).toBe(0);
    for (const worker of workers) expect(await worker.kill('SIGTERM')).toMatchObject({ code: 0 });
    expect(await engine.admin.stats()).toMatchObject({
      dead: 0,
      processed: expect.toSatisfy((count) => count > 0),
    });

    const [before, after] = [new Database(source), new Database(target)];
    onTestFinished(() => void [before.close(), after.close()]);
    const lastOld = Object.fromEntries(
      Object.keys(ADDED).map((table) => [
        table,
        before.prepare(`SELECT max(rowid) FROM ${table}`).pluck().get(),
      ]),
    );
    for (const [table, added] of Object.entries(ADDED)) {
      const old = before.prepare(`SELECT * FROM ${table} ORDER BY rowid`).all();
      const now = after.prepare(`SELECT * FROM ${table} ORDER BY rowid`).all();
      expect(now.slice(0, old.length), table).toEqual(old);
      expect(now.length - old.length, table).toBe(added);
    }
    // Between them, these two reach every row that moved.
    for (const table of ['Customer', 'InvoiceLine']) {
      const moved = describeRows(after, table, (name, id) => id > lastOld[name]);
      expect(moved).toEqual(describeRows(before, table, () => true));
    }
  },
  180_000,
);
