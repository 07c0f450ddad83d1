import { sql } from 'kysely';
import type { SqlHandle } from '../dialect.js';
import { run } from '../run.js';
import type { TableSchema } from '../schema/types.js';
import { columnName } from '../values/read-exact.js';

/**
 * Moves PostgreSQL's sequences past ids that were inserted explicitly, as the other databases do
 * by themselves. A sequence that is further on already is left alone.
 */
export async function advanceSequences(db: SqlHandle, table: TableSchema): Promise<void> {
  for (const column of table.columns) {
    if (column.sequence === undefined || column.kind !== 'integer') continue;
    await run(
      db,
      sql`select setval(${column.sequence}, top.id)
        from (select max(${sql.raw(columnName(column))}) as id from ${sql.raw(table.identifier)}) top,
          ${sql.raw(column.sequence)} s
        where top.id > s.last_value or (top.id = s.last_value and not s.is_called)`,
    );
  }
}
