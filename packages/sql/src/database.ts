import { type Duration, SluicewayError, toMs } from '@sluiceway/core';
import { checkInteger, checkOptions } from '@sluiceway/core/internal';
import { Kysely, sql } from 'kysely';
import { parseDatabaseUrl } from './database-url.js';
import { dialectOf, type SqlDialect, type SqlHandle } from './dialect.js';
import { mysqlDialect } from './drivers/mysql.js';
import { postgresDialect } from './drivers/postgres.js';
import { sqliteDialect } from './drivers/sqlite.js';
import { ownAdapters, timingLog, timingPlugin, withoutAppPlugins } from './timing.js';

export interface Database {
  readonly dialect: SqlDialect;
  /** Names the database in messages. It never holds a password. */
  readonly label: string;
  /** Without the application's plugins. */
  readonly kysely: SqlHandle;
  /** With the application's plugins, for handing back to its code. */
  readonly app: SqlHandle;
  /** Proves that the database answers. Optional: the first query connects too. */
  connect(): Promise<void>;
  /** Closes a pool that was opened from a URL. Anything else stays open for its owner. */
  close(): Promise<void>;
}

/** A `postgres://`, `mysql://` or `sqlite:PATH` URL, a Kysely instance, or an open database. */
export type DatabaseSource = string | SqlHandle | Database;

/** These apply to a database opened from a URL. */
export interface DatabaseOptions {
  /** Have the database refuse every write. Default false. */
  readOnly?: boolean;
  /** Create a missing SQLite file, in WAL mode. Default false. */
  create?: boolean;
  /** The most connections to a server. Default 10. */
  poolSize?: number;
  /** Default `'10s'`. */
  connectTimeout?: Duration;
  /** How long to wait for another writer of a SQLite file. Default `'60s'`. */
  lockTimeout?: Duration;
}

const OPTIONS = ['readOnly', 'create', 'poolSize', 'connectTimeout', 'lockTimeout'];
const DIALECTS = { postgres: postgresDialect, mysql: mysqlDialect, sqlite: sqliteDialect };

async function ping(db: SqlHandle): Promise<void> {
  await sql`select 1`.execute(db);
}

function fromUrl(url: string, options: DatabaseOptions): Database {
  const address = parseDatabaseUrl(url);
  const { dialect, label } = address;
  const kysely = new Kysely({
    log: timingLog(dialect),
    dialect: DIALECTS[dialect]({
      ...address,
      readOnly: options.readOnly === true,
      create: options.create === true && options.readOnly !== true,
      poolSize: checkInteger(options.poolSize ?? 10, 'openDatabase: poolSize', 1),
      connectTimeoutMs: toMs(options.connectTimeout ?? '10s', 'openDatabase: connectTimeout', 1),
      lockTimeoutMs: toMs(options.lockTimeout ?? '60s', 'openDatabase: lockTimeout'),
    }),
  });
  ownAdapters.add(kysely.getExecutor().adapter);
  return {
    dialect,
    label,
    kysely,
    app: kysely,
    connect: () => ping(kysely),
    // A pool that never opened, for want of its driver, has nothing to close.
    close: () => kysely.destroy().catch(() => {}),
  };
}

function fromKysely(app: SqlHandle): Database {
  const dialect = dialectOf(app);
  const kysely = withoutAppPlugins(app);
  return {
    dialect,
    label: `the application's ${dialect} database`,
    kysely,
    app: ownAdapters.has(app.getExecutor().adapter) ? app : app.withPlugin(timingPlugin(dialect)),
    connect: () => ping(kysely),
    close: async () => {},
  };
}

/** Connects at the first query. Idle connections do not keep the process alive. */
export function openDatabase(source: DatabaseSource, options: DatabaseOptions = {}): Database {
  checkOptions(options, 'openDatabase', OPTIONS);
  if (typeof source === 'string') return fromUrl(source, options);
  if (typeof source === 'object' && source !== null) {
    if ('getExecutor' in source) return fromKysely(source);
    if ('kysely' in source) return { ...source, close: async () => {} };
  }
  // A driver's pool or its settings would show a password, so only the type is named.
  const shown = source === undefined || source === null ? source : `of type ${typeof source}`;
  throw new SluicewayError(
    'SETTING_INVALID',
    `The database is ${shown}; use a URL or a Kysely instance.`,
  );
}
