import {
  type SqlServer,
  startMysql,
  startPostgres,
  startProxy,
  type TcpProxy,
} from '@sluiceway/harness';
import { BACKFILL_ROWS, type Dialect } from '../terms.js';

export interface Database {
  dialect: Dialect;
  server: SqlServer;
  proxy: TcpProxy;
}

/** Where each part of the SQL work is kept. */
export interface SqlLayout<Place> {
  backfills: Partial<Record<Dialect, Place>>;
  source: Place;
  target: Place;
  ledger: Place;
}

export interface Place {
  /** Through the proxy. */
  url: string;
  /** Past the proxy. */
  query(statements: string): Promise<Record<string, unknown>[]>;
}

export interface Databases extends SqlLayout<Place> {
  servers: Database[];
  stop(): Promise<void>;
}

const rowsOf = (count: number, row: (id: number) => string): string =>
  Array.from({ length: count }, (_, index) => `(${row(index + 1)})`).join(',');

function forumTables(dialect: Dialect): string {
  const id = `id ${dialect === 'postgres' ? 'serial' : 'int auto_increment'} primary key`;
  // No name is unique, so that a row which moved twice is there to be seen.
  const name = 'name varchar(40) not null';
  return `
    create table users (${id}, ${name});
    create table tags (${id}, ${name});
    create table posts (${id}, ${name}, user_id int not null, tag_id int not null, reviewer_id int,
      foreign key (user_id) references users (id), foreign key (tag_id) references tags (id),
      foreign key (reviewer_id) references users (id));
    create table comments (${id}, ${name}, post_id int not null,
      foreign key (post_id) references posts (id));`;
}

function forumRows(users: number): string {
  const post = (id: number): string =>
    `${id}, 'post ${id}', ${Math.ceil(id / 2)}, ${(id % 20) + 1}, ${((id * 7) % users) + 1}`;
  return `
    insert into users values ${rowsOf(users, (id) => `${id}, 'user ${id}'`)};
    insert into tags values ${rowsOf(20, (id) => `${id}, 'tag ${id}'`)};
    insert into posts values ${rowsOf(users * 2, post)};
    insert into comments values ${rowsOf(users * 4, (id) => `${id}, 'comment ${id}', ${Math.ceil(id / 2)}`)};`;
}

async function createPlace({ server, proxy }: Database, statements: string): Promise<Place> {
  const direct = await server.createDatabase();
  await server.query(direct, statements);
  return {
    url: direct.replace(`:${server.port}/`, `:${proxy.port}/`),
    query: (text) => server.query(direct, text),
  };
}

async function startDatabase(dialect: Dialect): Promise<Database> {
  const server = await (dialect === 'postgres' ? startPostgres() : startMysql());
  return { dialect, server, proxy: await startProxy(server.port) };
}

/** The merge goes from the first of `dialects` to the last, and the first has its ledger. */
export async function startDatabases(dialects: Dialect[], users: number): Promise<Databases> {
  const servers = await Promise.all(dialects.map(startDatabase));
  const [first, last] = [servers[0], servers.at(-1)] as [Database, Database];
  const backfills: Databases['backfills'] = {};
  for (const database of servers) {
    backfills[database.dialect] = await createPlace(
      database,
      `create table items (id int primary key);
       create table visits (pass int not null, item int not null);
       insert into items values ${rowsOf(BACKFILL_ROWS, String)}`,
    );
  }
  return {
    servers,
    backfills,
    source: await createPlace(first, forumTables(first.dialect) + forumRows(users)),
    target: await createPlace(
      last,
      `${forumTables(last.dialect)} insert into users (name) values ('native')`,
    ),
    ledger: await createPlace(first, 'select 1'),
    async stop(): Promise<void> {
      await Promise.all(servers.flatMap(({ server, proxy }) => [proxy.stop(), server.stop()]));
    },
  };
}
