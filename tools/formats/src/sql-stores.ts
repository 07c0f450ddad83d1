import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { type SqlServer, tempDir } from '@sluiceway/harness';
import Sqlite from 'better-sqlite3';

/** Makes databases from SQL text, and turns them back into it. */
export interface SqlStore {
  dialect: 'sqlite' | 'postgres';
  /** Gives the new database's URL. */
  create(statements: string): Promise<string>;
  query(url: string, statement: string): Promise<Record<string, unknown>[]>;
  dump(url: string): Promise<string>;
}

async function withFile<Result>(
  url: string,
  work: (db: Sqlite.Database) => Result,
): Promise<Result> {
  const db = new Sqlite(url.slice('sqlite:'.length));
  try {
    return work(db);
  } finally {
    db.close();
  }
}

function dumpSqlite(db: Sqlite.Database): string {
  const texts = (query: string): string[] => db.prepare(query).pluck().all() as string[];
  const inserts = texts("select name from sqlite_master where type = 'table'").flatMap((table) => {
    const values = texts(`select name from pragma_table_info('${table}')`)
      .map((column) => `quote("${column}")`)
      .join(" || ', ' || ");
    return texts(`select 'INSERT INTO ${table} VALUES (' || ${values} || ')' from ${table}`);
  });
  const schema = texts('select sql from sqlite_master where sql is not null');
  const statements = ['BEGIN', 'PRAGMA defer_foreign_keys = ON', ...schema, ...inserts, 'COMMIT'];
  return statements.map((statement) => `${statement};\n`).join('');
}

export const sqliteStore: SqlStore = {
  dialect: 'sqlite',
  async create(statements) {
    const url = `sqlite:${join(tempDir(), 'data.db')}`;
    await withFile(url, (db) => db.exec(`pragma journal_mode = wal; ${statements}`));
    return url;
  },
  query: (url, statement) =>
    withFile(url, (db) => db.prepare<[], Record<string, unknown>>(statement).all()),
  dump: (url) => withFile(url, (db) => db.transaction(dumpSqlite)(db)),
};

/** Only `dump` needs `pg_dump` on the PATH. */
export function postgresStore(server: SqlServer): SqlStore {
  return {
    dialect: 'postgres',
    async create(statements) {
      const url = await server.createDatabase();
      if (statements !== '') await server.query(url, statements);
      return url;
    },
    query: server.query,
    async dump(url) {
      const { stdout } = await promisify(execFile)('pg_dump', ['--inserts', '--no-owner', url]);
      // Comments, psql's own commands and session settings differ from one version to the next.
      return stdout.replace(/^(--.*|\\.*|SET .*|)\n/gm, '');
    },
  };
}
