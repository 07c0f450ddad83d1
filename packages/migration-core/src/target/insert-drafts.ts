import { advanceSequences, type ExactRow, type SqlHandle } from '@sluiceway/sql';
import { groupBy } from '../collections.js';
import type { BoundModel } from '../plan/binding.js';
import { keyColumnsOf } from '../plan/shape.js';
import { encodeValues, keyIn, keyOf, SHARED, valuesIn } from '../records/keys.js';
import { digestOf, type SourceRecord } from '../records/source-record.js';
import type { Target } from './creation.js';
import { type Draft, unlinkedOf } from './draft.js';
import { type Entry, insertEntries } from './id-map.js';
import { insertWithKeys, newKeyOf, readRows } from './table-rows.js';

/** Extra rows are in the id map under this, followed by their table's name. */
export const EXTRA_PREFIX = '+';

export function extraKeyOf(model: string, record: SourceRecord, index: number): string {
  return keyOf([model, record.key, String(index)]);
}

function derivedEntry(
  record: SourceRecord,
  entry: Pick<Entry, 'model' | 'old_key' | 'new_key' | 'kind'>,
): Entry {
  const subject = record.shared ? SHARED : record.subject;
  return { ...entry, subject, digest: null, unlinked: null, origin: record.key };
}

async function insertExtras(
  trx: SqlHandle,
  model: BoundModel,
  written: [Draft, ExactRow | undefined][],
): Promise<Entry[]> {
  const extras = written.flatMap(([{ record, extras }, created = {}]) =>
    extras.map(({ table, make }, index) => ({ table, record, index, row: make(created) })),
  );
  for (const [table, group] of groupBy(extras, (extra) => extra.table)) {
    await insertWithKeys(
      trx,
      table,
      group.map(({ row }) => row),
    );
  }
  return extras.map(({ table, record, index, row }) =>
    derivedEntry(record, {
      model: EXTRA_PREFIX + table.name,
      old_key: extraKeyOf(model.name, record, index),
      new_key: newKeyOf(keyColumnsOf(table), row),
      kind: 'extra',
    }),
  );
}

/** Reads the rows back, since the columns that references use may be the database's own work. */
async function aliasEntries(
  trx: SqlHandle,
  model: BoundModel,
  drafts: Draft[],
  entries: Entry[],
): Promise<Entry[]> {
  const present = entries.filter(({ kind }) => kind !== 'skipped');
  const rows = await readRows(
    trx,
    model.target,
    present.map((entry) => entry.new_key),
  );
  const rowOf = new Map(present.map((entry, index) => [entry.old_key, rows[index]]));
  return model.aliases.flatMap(({ space, from, to }) =>
    drafts.flatMap(({ record }) => {
      const [key, row] = [keyIn(record.values, from), rowOf.get(record.key)];
      if (key === undefined) return [];
      const newKey = row ? encodeValues(valuesIn(row, to)) : '';
      const kind = row ? 'alias' : 'skipped';
      return [derivedEntry(record, { model: space, old_key: key, new_key: newKey, kind })];
    }),
  );
}

/** Writes the drafts, but for those that are matched, and their entries in the id map. */
export async function insertDrafts(
  trx: SqlHandle,
  target: Target,
  model: BoundModel,
  drafts: Draft[],
  matches: ReadonlyMap<Draft, ExactRow>,
): Promise<Entry[]> {
  // Copies, so that a key from a transaction that is rolled back is never used again.
  const written = drafts
    .filter((draft) => !matches.has(draft))
    .map((draft): [Draft, ExactRow | undefined] => [draft, draft.row && { ...draft.row }]);
  const rows = written.map(([, row]) => row).filter((row) => row !== undefined);
  const keepsIds = model.target.columns.some(
    ({ name, sequence }) =>
      sequence && !model.generated.includes(name) && rows[0]?.[name] !== undefined,
  );
  await insertWithKeys(trx, model.target, rows);
  if (keepsIds) await advanceSequences(trx, model.target);
  let position = 0;
  const entries = drafts.map((draft): Entry => {
    const { record } = draft;
    const match = matches.get(draft);
    const row = match ?? written[position++]?.[1];
    return {
      model: model.name,
      old_key: record.key,
      new_key: row === undefined ? '' : newKeyOf(model.key, row),
      subject: record.shared ? SHARED : record.subject,
      kind: row === undefined ? 'skipped' : match ? 'matched' : 'created',
      digest: digestOf(record.values),
      unlinked: match ? null : unlinkedOf(draft),
      origin: null,
    };
  });
  const all = entries.concat(
    model.aliases.length > 0 ? await aliasEntries(trx, model, drafts, entries) : [],
    model.options.create ? await insertExtras(trx, model, written) : [],
  );
  await insertEntries({ db: trx, source: target.source }, target.idMapTable, all);
  return all;
}
