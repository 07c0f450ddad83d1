import { advanceSequences, type ExactRow, insertExact, type SqlHandle } from '@sluiceway/sql';
import { groupBy } from '../collections.js';
import type { BoundModel } from '../plan/binding.js';
import { encodeValues, keyIn, keyOf, SHARED, valuesIn } from '../records/keys.js';
import { digestOf, type SourceRecord } from '../records/source-record.js';
import type { Target } from './creation.js';
import { type Draft, unlinkedOf } from './draft.js';
import type { Entry } from './id-map.js';
import { insertWithKeys, keyRowOf, newKeyOf, readRows } from './table-rows.js';

/** Extra rows are in the id map under this, followed by their table's name. */
export const EXTRA_PREFIX = '+';

export function extraKeyOf(model: string, record: SourceRecord, index: number): string {
  return keyOf([model, record.key, String(index)]);
}

/** What a creator's extra rows are told of the main one. */
export function createdRow(model: BoundModel, { row }: Draft, newKey: string): ExactRow {
  return row === undefined ? {} : { ...row, ...keyRowOf(model.key, newKey) };
}

function derivedEntry(
  origin: Entry,
  own: Pick<Entry, 'model' | 'old_key' | 'new_key' | 'kind'>,
): Entry {
  return { ...origin, ...own, digest: null, unlinked: null, origin: origin.old_key };
}

async function insertExtras(
  trx: SqlHandle,
  model: BoundModel,
  drafts: Draft[],
  entries: Entry[],
): Promise<Entry[]> {
  const extras = drafts.flatMap((draft, position) => {
    const origin = entries[position] as Entry;
    return (origin.kind === 'matched' ? [] : draft.extras).map(({ table, make }, index) => ({
      table,
      origin,
      key: extraKeyOf(model.name, draft.record, index),
      row: make(createdRow(model, draft, origin.new_key)),
    }));
  });
  const added: Entry[] = [];
  for (const [table, group] of groupBy(extras, (extra) => extra.table)) {
    const keys = await insertWithKeys(
      trx,
      table,
      group.map(({ row }) => row),
    );
    for (const [index, { origin, key }] of group.entries()) {
      const name = EXTRA_PREFIX + table.name;
      added.push(
        derivedEntry(origin, {
          model: name,
          old_key: key,
          new_key: keys[index] as string,
          kind: 'extra',
        }),
      );
    }
  }
  return added;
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
  const rowOf = new Map(present.map((entry, index) => [entry, rows[index]]));
  return model.aliases.flatMap(({ space, from, to }) =>
    drafts.flatMap(({ record }, position) => {
      const origin = entries[position] as Entry;
      const [key, row] = [keyIn(record.values, from), rowOf.get(origin)];
      if (key === undefined) return [];
      const newKey = row ? encodeValues(valuesIn(row, to)) : '';
      const kind = row ? 'alias' : 'skipped';
      return [derivedEntry(origin, { model: space, old_key: key, new_key: newKey, kind })];
    }),
  );
}

/** Writes the drafts, but for those that are matched. Gives each one's entry, then further entries. */
export async function insertDrafts(
  trx: SqlHandle,
  target: Target,
  model: BoundModel,
  drafts: Draft[],
  matches: ReadonlyMap<Draft, ExactRow>,
): Promise<Entry[]> {
  const rows: ExactRow[] = [];
  for (const draft of drafts)
    if (draft.row !== undefined && !matches.has(draft)) rows.push(draft.row);
  const keys = await insertWithKeys(trx, model.target, rows);
  const keepsIds = model.target.columns.some(
    ({ name, sequence }) =>
      sequence && !model.generated.includes(name) && rows[0]?.[name] !== undefined,
  );
  if (keepsIds) await advanceSequences(trx, model.target);
  let position = 0;
  const entries = drafts.map((draft): Entry => {
    const { record, row } = draft;
    const match = matches.get(draft);
    const created = row === undefined || match ? undefined : keys[position++];
    return {
      source: target.source,
      model: model.name,
      old_key: record.key,
      new_key: match ? newKeyOf(model.key, match) : (created ?? ''),
      subject: record.shared ? SHARED : record.subject,
      kind: row === undefined ? 'skipped' : match ? 'matched' : 'created',
      digest: digestOf(record.values),
      unlinked: match ? null : unlinkedOf(draft),
      origin: null,
    };
  });
  const all = entries.concat(
    model.aliases.length > 0 ? await aliasEntries(trx, model, drafts, entries) : [],
    model.options.create ? await insertExtras(trx, model, drafts, entries) : [],
  );
  // This fails on an entry that is there already, which is what makes a merge exactly once.
  await insertExact(trx, target.idMapTable, all);
  return all;
}
