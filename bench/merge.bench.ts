// PostgreSQL to PostgreSQL, with the ledger in a third database of the same server.
import { startPostgres, startRedis } from '@sluiceway/harness';
import { createMerge, defineMerge } from '@sluiceway/migration-core';
import { createRedis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import pg from 'pg';
import { compare, formatFigure, median, rate, scale } from './compare.js';
import { atDistance } from './distant-redis.js';

const SUBJECTS = Math.ceil(20_000 * scale);
const ROWS_EACH = 50;
// The script's rate does not depend on how many it copies, and all of them would take it minutes.
const SCRIPT_SUBJECTS = Math.ceil(SUBJECTS / 20);
const LARGE_SUBJECT_ITEMS = Math.ceil(500_000 * Math.min(scale, 1));

const SCHEMA = `
  create table users (id bigint generated always as identity primary key,
    email text not null unique, name text not null, created_at timestamptz not null);
  create table items (id bigint generated always as identity primary key,
    user_id bigint not null references users, title text not null,
    price numeric(10, 2) not null, created_at timestamptz not null);
  create table photos (id bigint generated always as identity primary key,
    item_id bigint not null references items, path text not null, position integer not null);
  create table notices (id bigint generated always as identity primary key,
    user_id bigint not null references users, body text not null, seen boolean not null);
  create index on items (user_id);
  create index on photos (item_id);
  create index on notices (user_id);`;

const server = await startPostgres({ settings: { fsync: 'on' } });
const near = await startRedis();
const far = await atDistance(near);

async function createSource(
  users: number,
  items: number,
  photos: number,
  notices: number,
): Promise<string> {
  const url = await server.createDatabase();
  // As a replica would, so that filling it does not wait for the foreign keys' checks.
  await server.query(
    url,
    `${SCHEMA} set session_replication_role = replica;
     insert into users (email, name, created_at)
       select 'user' || n || '@example.com', 'User ' || n, now() from generate_series(1, ${users}) n;
     insert into items (user_id, title, price, created_at)
       select id, 'Item ' || n || ' of ' || name, n % 1000 + 0.99, now() from users, generate_series(1, ${items}) n order by id;
     insert into photos (item_id, path, position)
       select id, 'photos/' || id || '/' || n || '.jpg', n from items, generate_series(1, ${photos}) n order by id;
     insert into notices (user_id, body, seen)
       select id, 'Someone liked item ' || n, n % 2 = 0 from users, generate_series(1, ${notices}) n order by id;`,
  );
  await server.query(url, 'vacuum analyze');
  return url;
}

/** Gives `work` a new target and ledger, and checks that the target then has `rows` rows. */
async function measure(
  rows: number,
  work: (target: string, ledger: string) => Promise<unknown>,
): Promise<number> {
  const [target, ledger] = [
    await server.createDatabase('target'),
    await server.createDatabase('ledger'),
  ];
  await server.query(target, `${SCHEMA} checkpoint`);
  const figure = await rate(rows, () => work(target, ledger));
  const counts = ['users', 'items', 'photos', 'notices'].map(
    (table) => `(select count(*) from ${table})`,
  );
  const [found] = await server.query(target, `select ${counts.join(' + ')} as count`);
  if (Number(found?.count) !== rows) throw new Error(`${found?.count} of ${rows} rows arrived.`);
  for (const name of ['target', 'ledger'])
    await server.query(server.url('postgres'), `drop database ${name} with (force)`);
  return figure;
}

function merge(source: string, rows: number, { url } = near): Promise<number> {
  return measure(rows, async (target, ledger) => {
    const redis = createRedis({ url });
    const engine = redisEngine(redis);
    const running = createMerge(defineMerge({ subject: 'users' }), {
      name: 'bench',
      source,
      target,
      ledger,
    });
    await running.run({ redis, engine });
    await running.close();
    await engine.close();
    await redis.close();
  });
}

async function copyRowByRow(source: string, target: string): Promise<void> {
  const [from, to] = [new pg.Client(source), new pg.Client(target)];
  await Promise.all([from.connect(), to.connect()]);
  const read = async (name: string, text: string, id: unknown): Promise<pg.QueryResultRow[]> =>
    (await from.query({ name, text, values: [id] })).rows;
  const insert = async (table: string, { id: _, ...row }: pg.QueryResultRow): Promise<string> => {
    const columns = Object.keys(row);
    const text = `insert into ${table} (${columns}) values (${columns.map((_, n) => `$${n + 1}`)}) returning id`;
    return (await to.query({ name: table, text, values: Object.values(row) })).rows[0].id;
  };
  const photosOf = 'select p.* from photos p join items i on i.id = p.item_id where i.user_id = $1';
  for (const user of await read(
    'users',
    'select * from users order by id limit $1',
    SCRIPT_SUBJECTS,
  )) {
    await to.query('begin');
    const userId = await insert('users', user);
    const itemIds = new Map<string, string>();
    for (const item of await read('items', 'select * from items where user_id = $1', user.id)) {
      itemIds.set(item.id, await insert('items', { ...item, user_id: userId }));
    }
    for (const photo of await read('photos', photosOf, user.id)) {
      await insert('photos', { ...photo, item_id: itemIds.get(photo.item_id) });
    }
    for (const notice of await read(
      'notices',
      'select * from notices where user_id = $1',
      user.id,
    )) {
      await insert('notices', { ...notice, user_id: userId });
    }
    await to.query('commit');
  }
  await Promise.all([from.end(), to.end()]);
}

async function peakMemory(items: number): Promise<string> {
  const source = await createSource(1, items, 1, 0);
  let peak = 0;
  const timer = setInterval(() => {
    peak = Math.max(peak, process.memoryUsage.rss());
  }, 20);
  await merge(source, items * 2 + 1);
  clearInterval(timer);
  return `  ${formatFigure(items * 2).padStart(10)} rows  ${formatFigure(peak / 2 ** 20)} MiB`;
}

// First, while the process has not yet grown for anything else.
console.log("\nOne large subject (the process's peak resident memory)");
console.log(await peakMemory(Math.ceil(LARGE_SUBJECT_ITEMS / 4)));
console.log(await peakMemory(LARGE_SUBJECT_ITEMS));

const tenth = Math.ceil(SUBJECTS / 10);
const [large, small] = [
  await createSource(SUBJECTS, 12, 2, 13),
  await createSource(tenth, 12, 2, 13),
];
const rates = { large: [] as number[], small: [] as number[] };
const title = `Merge ${formatFigure(SUBJECTS)} subjects of ${ROWS_EACH} rows`;
const script = {
  'a transaction a subject, row by row': (): Promise<number> =>
    measure(SCRIPT_SUBJECTS * ROWS_EACH, (target) => copyRowByRow(large, target)),
};
await compare({
  title,
  unit: 'rows/s',
  target: 2,
  contenders: {
    async sluiceway(): Promise<number> {
      rates.small.push(await merge(small, tenth * ROWS_EACH));
      rates.large.push(await merge(large, SUBJECTS * ROWS_EACH));
      return rates.large.at(-1) as number;
    },
    ...script,
  },
});
const growth = (10 * median(rates.small)) / median(rates.large);
console.log(
  `\nTen times the subjects took ${growth.toFixed(1)}× as long; target 12× at most: ${growth <= 12 ? 'met' : 'MISSED'}`,
);

await compare({
  title: `${title}, with 1 ms added to Redis's round trip`,
  unit: 'rows/s',
  target: 2,
  contenders: { sluiceway: () => merge(large, SUBJECTS * ROWS_EACH, far), ...script },
});

await Promise.all([far.stop(), near.stop(), server.stop()]);
