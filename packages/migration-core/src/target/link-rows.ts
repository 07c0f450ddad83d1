import {
  columnOf,
  type ExactRow,
  exactIn,
  exactParameter,
  type SqlHandle,
  withExactSession,
} from '@sluiceway/sql';
import { sql } from 'kysely';
import { groupBy, slices } from '../collections.js';
import type { BoundModel, BoundReference } from '../plan/binding.js';
import { decodeValues } from '../records/keys.js';
import { type Entry, updateEntries } from './id-map.js';
import { equalTo, keepTimestamps, keyRowOf, newKeyOf, whereOne } from './table-rows.js';

// The database tries a row against each branch of the CASE, so the cost grows with its square.
const ROWS_PER_UPDATE = 100;

/** References of a row that exists, which can be filled in now. */
export interface Link {
  entry: Entry;
  references: BoundReference[];
  /** Holds their new values. */
  row: ExactRow;
  /** What is left to link afterwards. */
  unlinked: string | null;
}

async function fillIn(
  trx: SqlHandle,
  model: BoundModel,
  reference: BoundReference,
  links: Link[],
): Promise<void> {
  const { target, key } = model;
  const set = reference.written.map((name) => {
    const branches = links.map(({ entry, row }) => {
      const value = exactParameter(columnOf(target, name), row[name] ?? null);
      return sql`when ${equalTo(target, keyRowOf(key, entry.new_key))} then ${value}`;
    });
    return sql`${sql.id(name)} = case ${sql.join(branches, sql` `)} end`;
  });
  const columns = key.map((name) => columnOf(target, name));
  // What the application has put there in the meantime stays.
  const empty = reference.nullable.map((name) => sql`${sql.id(name)} is null`);
  await sql`update ${sql.raw(target.identifier)}
    set ${sql.join([...set, ...keepTimestamps(target, reference.written)])}
    where ${exactIn(
      columns,
      links.map(({ entry }) => decodeValues(entry.new_key)),
    )}
      and (${sql.join(empty, sql` or `)})`.execute(trx);
}

async function fillInKeyless(
  trx: SqlHandle,
  source: string,
  model: BoundModel,
  link: Link,
): Promise<void> {
  const { target } = model;
  const before = keyRowOf([], link.entry.new_key);
  const names = link.references.flatMap(({ written }) => written);
  const after = {
    ...before,
    ...Object.fromEntries(names.map((name) => [name, link.row[name] ?? null])),
  };
  // Equal rows cannot be told apart, so only the id map can stop a second worker from taking another.
  const { numUpdatedRows } = await updateEntries({ db: trx, source }, model.name, [
    link.entry.old_key,
  ])
    .set({ new_key: newKeyOf([], after), unlinked: link.unlinked })
    .where('new_key', '=', link.entry.new_key)
    .executeTakeFirst();
  if (numUpdatedRows === 0n) return;
  const set = [...new Set(names)].map(
    (name) => sql`${sql.id(name)} = ${exactParameter(columnOf(target, name), after[name] ?? null)}`,
  );
  await sql`update ${sql.raw(target.identifier)}
    set ${sql.join([...set, ...keepTimestamps(target, names)])} ${whereOne(target, before)}`.execute(
    trx,
  );
}

/** Fills in references that were left NULL, and notes it in the id map. */
export function linkRows(
  trx: SqlHandle,
  source: string,
  model: BoundModel,
  links: Link[],
): Promise<void> {
  return withExactSession(trx, async () => {
    if (model.key.length === 0) {
      for (const link of links) await fillInKeyless(trx, source, model, link);
      return;
    }
    for (const reference of model.references) {
      const those = links.filter(({ references }) => references.includes(reference));
      for (const some of slices(those, ROWS_PER_UPDATE)) await fillIn(trx, model, reference, some);
    }
    for (const [unlinked, group] of groupBy(links, (link) => link.unlinked)) {
      await updateEntries(
        { db: trx, source },
        model.name,
        group.map(({ entry }) => entry.old_key),
      )
        .set({ unlinked })
        .execute();
    }
  });
}
