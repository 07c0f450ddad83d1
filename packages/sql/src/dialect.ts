import { SluicewayError } from '@sluiceway/core';
import { type Kysely, sql } from 'kysely';

export type SqlDialect = 'postgres' | 'mysql' | 'sqlite';

/** A Kysely instance or transaction, whatever its tables. */
// biome-ignore lint/suspicious/noExplicitAny: no other type accepts every application's Kysely<Tables>.
export type SqlHandle = Kysely<any>;

const BY_PROBE: Record<string, SqlDialect> = {
  '"a" $1': 'postgres',
  '`a` ?': 'mysql',
  '"a" ?': 'sqlite',
};
const known = new WeakMap<object, SqlDialect>();

/** Told from the SQL that the handle writes, since `instanceof` fails between copies of Kysely. */
export function dialectOf(db: SqlHandle): SqlDialect {
  const { adapter } = db.getExecutor();
  const dialect =
    known.get(adapter) ?? BY_PROBE[sql`${sql.id('a')} ${1}`.compile(db.withoutPlugins()).sql];
  if (dialect === undefined) {
    throw new SluicewayError(
      'DATABASE_UNSUPPORTED',
      'This Kysely instance has an unsupported dialect; use PostgreSQL, MySQL or SQLite.',
    );
  }
  known.set(adapter, dialect);
  return dialect;
}

export function quoteName(dialect: SqlDialect, name: string): string {
  const mark = dialect === 'mysql' ? '`' : '"';
  return mark + name.replaceAll(mark, mark + mark) + mark;
}
