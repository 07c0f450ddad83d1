import { sql } from 'kysely';
import { onTestFinished } from 'vitest';
import { openDatabase, readTable, type SqlDialect } from '../../src/index.js';

export interface Context {
  dialect: SqlDialect;
  url(): string;
  otherUrl(): Promise<string>;
  /** A Kysely instance whose plugins and driver options would each spoil some value. */
  carelessApp(): any;
}

let tables = 0;

export function open(context: Context, source: any = context.url(), options = {}) {
  const db = openDatabase(source, options);
  onTestFinished(() => db.close());
  return db;
}

/** A new table, with columns that are the same everywhere or given for each dialect. */
export async function makeTable(
  context: Context,
  columns: string | Partial<Record<SqlDialect, string>>,
) {
  const { kysely: db } = open(context);
  const name = `t${++tables}`;
  const exec = (text: string) => sql.raw<any>(text.replaceAll('$t', name)).execute(db);
  await exec(
    `create table $t (${typeof columns === 'string' ? columns : columns[context.dialect]})`,
  );
  return { db, name, exec, table: await readTable(db, name) };
}

export const AUTO_ID = {
  postgres: 'id bigint generated always as identity primary key',
  mysql: 'id bigint unsigned auto_increment primary key',
  sqlite: 'id integer primary key',
};
