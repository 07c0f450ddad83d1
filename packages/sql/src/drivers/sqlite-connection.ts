import { setImmediate as nextTurn } from 'node:timers/promises';
import { SluicewayError } from '@sluiceway/core';
import { pause } from '@sluiceway/core/internal';
import type Sqlite from 'better-sqlite3';
import type { CompiledQuery, DatabaseConnection, QueryResult } from 'kysely';

const MAX_CACHED_STATEMENTS = 200;
const MAX_CACHED_SQL_LENGTH = 20_000;
/** The longest wait between two tries for a lock. */
export const LOCK_POLL_MS = 8;
// SQLite answers at once, so a loop of queries would otherwise starve timers and sockets.
const MAX_BUSY_LOOP_MS = 10;

let lastTurnAt = 0;

function isBusy(error: unknown): boolean {
  const { code = '' } = error as { code?: string };
  // A stale snapshot never gets the lock, however long it waits.
  return code.startsWith('SQLITE_BUSY') && code !== 'SQLITE_BUSY_SNAPSHOT';
}

/** Waits for locks on timers: SQLite's own wait would block the very process that holds them. */
export class SqliteConnection implements DatabaseConnection {
  readonly #db: Sqlite.Database;
  readonly #lockTimeoutMs: number;
  readonly #statements = new Map<string, Sqlite.Statement>();
  #begun = false;

  constructor(db: Sqlite.Database, lockTimeoutMs: number) {
    this.#db = db;
    this.#lockTimeoutMs = lockTimeoutMs;
  }

  async executeQuery<Row>({ sql, parameters }: CompiledQuery): Promise<QueryResult<Row>> {
    return this.execute(sql, parameters);
  }

  async *streamQuery<Row>(query: CompiledQuery): AsyncIterableIterator<QueryResult<Row>> {
    for (const row of this.#db.prepare(query.sql).iterate(query.parameters)) {
      yield { rows: [row as Row] };
    }
  }

  async execute<Row>(sql: string, parameters: readonly unknown[] = []): Promise<QueryResult<Row>> {
    const startedAt = performance.now();
    if (startedAt - lastTurnAt > MAX_BUSY_LOOP_MS) {
      await nextTurn();
      lastTurnAt = performance.now();
    }
    for (;;) {
      // After some errors SQLite rolls back by itself, and later statements would each commit.
      if (this.#begun && !this.#db.inTransaction) {
        throw new SluicewayError('TRANSACTION_ABORTED', 'SQLite has rolled this transaction back.');
      }
      try {
        return this.#executeNow(sql, parameters);
      } catch (error) {
        if (!isBusy(error) || performance.now() - startedAt > this.#lockTimeoutMs) throw error;
      }
      await pause(1 + Math.random() * (LOCK_POLL_MS - 1));
    }
  }

  async begin(statement: string): Promise<void> {
    await this.execute(statement);
    this.#begun = true;
  }

  async commit(): Promise<void> {
    await this.execute('commit');
    this.#begun = false;
  }

  rollback(): void {
    this.#begun = false;
    if (this.#db.inTransaction) this.#db.exec('rollback');
  }

  close(): void {
    this.#db.close();
  }

  #executeNow<Row>(sql: string, parameters: readonly unknown[]): QueryResult<Row> {
    const statement = this.#prepare(sql);
    if (statement.reader) return { rows: statement.all(parameters) as Row[] };
    const { changes, lastInsertRowid } = statement.safeIntegers().run(parameters);
    return { rows: [], insertId: BigInt(lastInsertRowid), numAffectedRows: BigInt(changes) };
  }

  #prepare(sql: string): Sqlite.Statement {
    let statement = this.#statements.get(sql);
    if (statement !== undefined) return statement;
    statement = this.#db.prepare(sql);
    // Some pragmas act when they are prepared, not when they run.
    if (sql.length > MAX_CACHED_SQL_LENGTH || /^\s*pragma/i.test(sql)) return statement;
    if (this.#statements.size >= MAX_CACHED_STATEMENTS) this.#statements.clear();
    this.#statements.set(sql, statement);
    return statement;
  }
}
