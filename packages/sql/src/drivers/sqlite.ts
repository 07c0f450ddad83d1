import { existsSync, realpathSync } from 'node:fs';
import { SluicewayError } from '@sluiceway/core';
import { toError } from '@sluiceway/core/internal';
import {
  type DatabaseConnection,
  type Dialect,
  type Driver,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
  type TransactionSettings,
} from 'kysely';
import { quoteName } from '../dialect.js';
import { type DriverSettings, loadDriver } from './driver-settings.js';
import { SqliteConnection } from './sqlite-connection.js';
import { type SqliteWriters, writersOf } from './sqlite-writers.js';

async function connect(settings: DriverSettings): Promise<SqliteConnection> {
  const { target, label, readOnly, create, lockTimeoutMs } = settings;
  const Sqlite = await loadDriver('better-sqlite3', () => import('better-sqlite3'));
  if (!create && !existsSync(target)) {
    throw new SluicewayError('DATABASE_NOT_FOUND', `The SQLite file ${target} does not exist.`);
  }
  let connection: SqliteConnection | undefined;
  try {
    const db = new Sqlite(target, { readonly: readOnly, fileMustExist: !create, timeout: 0 });
    connection = new SqliteConnection(db, lockTimeoutMs);
    const { rows } = await connection.execute('select 1 from sqlite_master limit 1');
    // The journal mode of a file that is already in use is its owner's choice.
    if (create && rows.length === 0) await connection.execute('pragma journal_mode = wal');
    return connection;
  } catch (error) {
    connection?.close();
    if ((error as { code?: string }).code?.startsWith('SQLITE_BUSY')) throw error;
    const message = `Cannot open ${label}: ${toError(error).message}`;
    throw new SluicewayError('DATABASE_REFUSED', message, { cause: error });
  }
}

/**
 * Opens a connection for each caller at once, so that reading beside an open transaction never
 * waits for it. Transactions take the write lock as they begin, and so cannot deadlock.
 */
class SqlitePool implements Driver {
  readonly #settings: DriverSettings;
  readonly #idle: SqliteConnection[] = [];
  readonly #turns = new Map<DatabaseConnection, () => void>();
  #writers: SqliteWriters | undefined;
  #closed = false;

  constructor(settings: DriverSettings) {
    this.#settings = settings;
  }

  async init(): Promise<void> {}

  async acquireConnection(): Promise<DatabaseConnection> {
    return this.#idle.pop() ?? connect(this.#settings);
  }

  async releaseConnection(connection: SqliteConnection): Promise<void> {
    await this.rollbackTransaction(connection);
    if (this.#closed || this.#idle.length >= this.#settings.poolSize) connection.close();
    else this.#idle.push(connection);
  }

  async beginTransaction(connection: SqliteConnection, mode: TransactionSettings): Promise<void> {
    const { readOnly, target, label, lockTimeoutMs } = this.#settings;
    if (readOnly || mode.accessMode === 'read only') return connection.begin('begin');
    this.#writers ??= writersOf(realpathSync(target));
    this.#turns.set(connection, await this.#writers.takeTurn(label, lockTimeoutMs));
    try {
      await connection.begin('begin immediate');
    } catch (error) {
      this.#endTurn(connection);
      throw error;
    }
  }

  async commitTransaction(connection: SqliteConnection): Promise<void> {
    await connection.commit();
    this.#endTurn(connection);
  }

  async rollbackTransaction(connection: SqliteConnection): Promise<void> {
    try {
      connection.rollback();
    } finally {
      this.#endTurn(connection);
    }
  }

  async savepoint(connection: SqliteConnection, name: string): Promise<void> {
    await connection.execute(`savepoint ${quoteName('sqlite', name)}`);
  }

  async rollbackToSavepoint(connection: SqliteConnection, name: string): Promise<void> {
    await connection.execute(`rollback to ${quoteName('sqlite', name)}`);
  }

  async releaseSavepoint(connection: SqliteConnection, name: string): Promise<void> {
    await connection.execute(`release ${quoteName('sqlite', name)}`);
  }

  async destroy(): Promise<void> {
    this.#closed = true;
    for (const connection of this.#idle.splice(0)) connection.close();
  }

  #endTurn(connection: DatabaseConnection): void {
    this.#turns.get(connection)?.();
    this.#turns.delete(connection);
  }
}

export function sqliteDialect(settings: DriverSettings): Dialect {
  return {
    createDriver: () => new SqlitePool(settings),
    createAdapter: () => new SqliteAdapter(),
    createQueryCompiler: () => new SqliteQueryCompiler(),
    createIntrospector: (db) => new SqliteIntrospector(db),
  };
}
