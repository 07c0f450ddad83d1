import { type RawBuilder, sql } from 'kysely';
import { dialectOf, type SqlHandle } from './dialect.js';
import { withoutAppPlugins } from './timing.js';

export type DriverRow = Record<string, unknown>;

export async function run<Row = DriverRow>(
  db: SqlHandle,
  statement: RawBuilder<unknown>,
): Promise<Row[]> {
  return (await statement.execute(withoutAppPlugins(db))).rows as Row[];
}

/**
 * Runs `work` where MySQL reads `timestamp` columns in UTC, in which no hour comes twice, and
 * refuses values that it would otherwise cut to fit. Other databases need nothing.
 */
export async function withExactSession<Result>(
  db: SqlHandle,
  work: (db: SqlHandle) => Promise<Result>,
): Promise<Result> {
  if (dialectOf(db) !== 'mysql') return work(db);
  const pinned = async (connection: SqlHandle): Promise<Result> => {
    const [before] = await run<{ zone: string; mode: string }>(
      connection,
      sql`select @@session.time_zone as zone, @@session.sql_mode as mode`,
    );
    const { zone, mode } = before as { zone: string; mode: string };
    const strict = mode === '' ? 'STRICT_ALL_TABLES' : `${mode},STRICT_ALL_TABLES`;
    await run(connection, sql`set time_zone = '+00:00', sql_mode = ${strict}`);
    try {
      return await work(connection);
    } finally {
      // This fails only on a lost connection, whose settings no longer matter.
      await run(connection, sql`set time_zone = ${zone}, sql_mode = ${mode}`).catch(() => {});
    }
  };
  return db.isTransaction ? pinned(db) : db.connection().execute(pinned);
}
