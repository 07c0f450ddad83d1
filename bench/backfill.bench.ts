import { execFile } from 'node:child_process';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import {
  type BackfillRunOptions,
  type BackfillSettings,
  type BackfillSource,
  defineBackfill,
} from '@sluiceway/backfill';
import { type SqlServer, spawnProgram, startPostgres, startRedis } from '@sluiceway/harness';
import { createRedis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import pg from 'pg';
import { compare, formatFigure, rate, scale } from './compare.js';
import { atDistance } from './distant-redis.js';

interface Item {
  id: number;
  name: string;
  price: number;
  category: string;
}

const ROWS = Math.round(1_000_000 * scale);
const PAGE = 1000;
const LATENCY_MS = 1000;
// Node's heap takes some 400,000 rows to reach its working size, so a smaller run shows nothing.
const SAMPLE = Math.min(Math.round(ROWS / 2), 500_000);
const UNPACED: BackfillSettings = { parallelism: 4, batchSize: 10_000, targetDuration: false };
const PACED: BackfillSettings = { targetDuration: '10ms', rowsPerSecond: 5000 };

const transform = ({ id, name, price, category }: Item): Item => ({
  id,
  name: name.toUpperCase(),
  price: price * 100,
  category,
});

/** With `passes`, `SAMPLE` rows are copied that many times, into a table with no key. */
async function byBackfill(
  db: string,
  options: BackfillRunOptions<undefined>,
  passes = 0,
): Promise<void> {
  const sample: BackfillSource<Item> = { table: 'items', where: (eb) => eb('id', '<=', SAMPLE) };
  const backfill = defineBackfill<Item>({
    // Each measurement is a run of its own.
    name: `copy-${process.pid}-${performance.now()}`,
    db,
    source: passes
      ? { each: { items: Array(passes).fill(0) }, source: () => sample }
      : { table: 'items' },
    processBatch: (rows, { insert }) => insert(passes ? 'heap' : 'copies', rows.map(transform)),
  });
  const { state, error } = await backfill.run(options);
  await backfill.close();
  if (state === 'failed') throw new Error(error);
}

/** The usual script at its best: the bare driver, and prepared statements. */
async function byHand(url: string): Promise<void> {
  const client = new pg.Client(url);
  await client.connect();
  const tuples = Array.from(
    { length: PAGE },
    (_, n) => `($${n * 4 + 1},$${n * 4 + 2},$${n * 4 + 3},$${n * 4 + 4})`,
  );
  for (let after = 0; ; ) {
    const text = `select * from items where id > $1 order by id limit ${PAGE}`;
    const { rows } = await client.query<Item>({ name: 'page', text, values: [after] });
    if (rows.length === 0) break;
    const values: unknown[] = [];
    for (const { id, name, price, category } of rows.map(transform))
      values.push(id, name, price, category);
    const insert = `insert into copies values ${tuples.slice(0, rows.length).join(',')}`;
    await client.query({ name: `insert-${rows.length}`, text: insert, values });
    after = (rows.at(-1) as Item).id;
  }
  await client.end();
}

async function createItems(server: SqlServer, url: string): Promise<void> {
  await server.query(
    url,
    `create table items (id int primary key, name text not null, price int not null, category text not null);
    create table copies (like items including all);
    create unlogged table heap (like items);
    create table visits (id int primary key, hits int not null default 0);
    insert into items select n, 'item number ' || n, n % 1000, 'category ' || n % 20 from generate_series(1, ${ROWS}) n;
    insert into visits select generate_series(0, 999)`,
  );
  await server.query(url, 'vacuum analyze');
}

/** The p99 of a request that reads a page and writes a row, from four clients that think between. */
async function foregroundP99(url: string): Promise<number> {
  const times: number[] = [];
  const client = async (): Promise<void> => {
    const connection = new pg.Client(url);
    await connection.connect();
    for (
      const endsAt = performance.now() + LATENCY_MS;
      performance.now() < endsAt;
      await delay(2)
    ) {
      const id = Math.floor(Math.random() * ROWS);
      const startedAt = performance.now();
      await connection.query('select * from items where id > $1 order by id limit 20', [id]);
      await connection.query('update visits set hits = hits + 1 where id = $1', [id % 1000]);
      times.push(performance.now() - startedAt);
    }
    await connection.end();
  };
  await Promise.all(Array.from({ length: 4 }, client));
  return times.sort((a, b) => a - b)[Math.floor(times.length * 0.99)] as number;
}

/** Runs in a process of its own, as a worker does, and prints its peak memory. */
async function child(url: string, passes: string, settings: string): Promise<void> {
  const stop = new AbortController();
  process.once('SIGTERM', () => stop.abort());
  const onProgress = ({ processed }: { processed: number }): void =>
    void (processed > 0 && console.log('working'));
  await byBackfill(
    url,
    { settings: JSON.parse(settings), signal: stop.signal, onProgress },
    Number(passes),
  );
  console.log(process.resourceUsage().maxRSS / 1024);
}

async function main(): Promise<void> {
  const server = await startPostgres({ settings: { autovacuum: 'off', max_wal_size: '4GB' } });
  const url = await server.createDatabase();
  const near = await startRedis();
  const far = await atDistance(near);
  const redis = createRedis({ url: far.url });
  const engine = redisEngine(redis);
  const empty = (): Promise<unknown> => server.query(url, 'truncate copies');
  const childArgs = (passes: number, settings: BackfillSettings): string[] => [
    process.argv[1] as string,
    url,
    String(passes),
    JSON.stringify(settings),
  ];

  const speedOf = (copy: () => Promise<void>) => async (): Promise<number> => {
    await empty();
    const speed = await rate(ROWS, copy);
    const [copied] = await server.query(url, 'select count(*)::int as n from copies');
    if (copied?.n !== ROWS) throw new Error(`Copied ${copied?.n} of ${ROWS} rows.`);
    return speed;
  };

  const latencyBeside = (settings: BackfillSettings) => async (): Promise<number> => {
    await empty();
    const worker = spawnProgram(process.execPath, childArgs(0, settings));
    await worker.line('working');
    return foregroundP99(url).finally(() => worker.kill('SIGTERM'));
  };

  try {
    await createItems(server, url);
    const settings = { parallelism: 3 };
    for (const [how, options] of [
      ['in this process', { settings }],
      ['on Redis with 1 ms added', { settings, engine }],
    ] as const) {
      await compare({
        title: `Copy ${formatFigure(ROWS)} rows through a function, ${how}`,
        unit: 'rows/s',
        target: 1.3,
        contenders: {
          'backfill, parallelism 3': speedOf(() => byBackfill(url, options)),
          'hand-written keyset loop': speedOf(() => byHand(url)),
        },
      });
    }

    console.log('\nPeak memory of one lane, in a process of its own (MiB; one run each)');
    for (const passes of [1, 10]) {
      const { stdout } = await promisify(execFile)(process.execPath, childArgs(passes, {}));
      const peak = formatFigure(Number(stdout.trim().split('\n').at(-1)));
      console.log(`  ${`${formatFigure(SAMPLE * passes)} rows`.padEnd(44)} ${peak.padStart(10)}`);
    }

    await compare({
      title: "A foreground workload's p99 latency",
      unit: 'ms',
      better: 'lower',
      contenders: {
        'beside a paced backfill': latencyBeside(PACED),
        'beside an unpaced backfill': latencyBeside(UNPACED),
        alone: () => foregroundP99(url),
      },
    });
  } finally {
    await redis.close();
    await Promise.all([far.stop(), near.stop(), server.stop()]);
  }
}

const [url, passes, settings] = process.argv.slice(2);
await (url && passes && settings ? child(url, passes, settings) : main());
