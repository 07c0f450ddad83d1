import { quote } from '@sluiceway/core/internal';
import { columnOf, type ExactRow, type TableSchema } from '@sluiceway/sql';
import { groupBy } from '../collections.js';
import type { BoundModel } from '../plan/binding.js';
import { digestOf, type SourceRecord } from '../records/source-record.js';
import { reasonOf } from '../storage/statements.js';
import { rethrowUnlessBad } from '../target/bad-records.js';
import { comparable } from '../target/comparable.js';
import { Creation, type Target } from '../target/creation.js';
import { type Draft, finishDraft, linkRecord, referredKeys } from '../target/draft.js';
import { type Entry, findEntries } from '../target/id-map.js';
import { createdRow, EXTRA_PREFIX, extraKeyOf } from '../target/insert-drafts.js';
import { readRows } from '../target/table-rows.js';
import type { Findings } from './findings.js';

interface Expected {
  record: SourceRecord;
  entry: Entry | undefined;
  /** Undefined where only the row's presence can be checked. */
  row: ExactRow | undefined;
}

function compareValues(
  findings: Findings,
  model: BoundModel,
  table: TableSchema,
  expected: Expected,
  actual: ExactRow,
): void {
  const referring = model.references.flatMap(({ written }) =>
    table === model.target ? written : [],
  );
  for (const [column, value] of Object.entries(expected.row ?? {})) {
    const [schema, found = null] = [columnOf(table, column), actual[column]];
    if (
      schema.generated ||
      value === found ||
      comparable(value, schema) === comparable(found, schema)
    )
      continue;
    const kind = referring.includes(column) ? 'reference' : 'value';
    const detail = `${table.name}.${column} is ${quote(found)} in the target, and should be ${quote(value)}`;
    findings.add(kind, model.name, expected.record, detail, {
      targetKey: expected.entry?.new_key,
      column,
    });
  }
}

async function compareRows(
  target: Target,
  findings: Findings,
  model: BoundModel,
  table: TableSchema,
  rows: Expected[],
): Promise<void> {
  const mapped = rows.filter(({ entry }) => entry !== undefined);
  const actual = await readRows(
    target.db,
    table,
    mapped.map(({ entry }) => entry?.new_key as string),
  );
  const rowOf = new Map(mapped.map((expected, index) => [expected, actual[index]]));
  for (const expected of rows) {
    const { record, entry } = expected;
    const row = rowOf.get(expected);
    findings.count(model.name, 'expected');
    if (row === undefined) {
      const detail = entry
        ? `its row is gone from the target's ${table.name}`
        : 'it is not in the id map';
      findings.add('missing', model.name, record, detail, { targetKey: entry?.new_key });
      continue;
    }
    findings.count(model.name, 'found');
    compareValues(findings, model, table, expected, row);
  }
}

async function compareExtras(
  target: Target,
  findings: Findings,
  model: BoundModel,
  drafts: Draft[],
  own: ReadonlyMap<string, Entry>,
): Promise<void> {
  const extras = drafts.flatMap((draft) =>
    draft.extras.map(({ table, make }, index) => {
      const { record } = draft;
      const row = make(createdRow(model, draft, own.get(record.key)?.new_key as string));
      return { table, record, row, key: extraKeyOf(model.name, record, index) };
    }),
  );
  for (const [table, group] of groupBy(extras, (extra) => extra.table)) {
    const entries = await findEntries(
      target,
      EXTRA_PREFIX + table.name,
      group.map(({ key }) => key),
    );
    const rows = group.map(({ record, row, key }) => ({ record, row, entry: entries.get(key) }));
    await compareRows(target, findings, model, table, rows);
  }
}

/** Works out again what each record should have become, and holds the target's row against that. */
export async function compareRecords(
  target: Target,
  findings: Findings,
  model: BoundModel,
  records: SourceRecord[],
  entries: ReadonlyMap<string, Entry>,
): Promise<void> {
  const known = new Creation(target, [], true);
  for (const r of model.references) await known.lookUp(r.space, referredKeys(r, records).keys());
  const rows: Expected[] = [];
  const drafts: Draft[] = [];
  for (const record of records) {
    const entry = entries.get(record.key);
    let draft: Draft | undefined;
    // A matched row is the target's own, and a changed record no longer says what was written.
    if (entry?.kind !== 'matched' && entry?.digest === digestOf(record.values)) {
      try {
        draft = await finishDraft(target, model, linkRecord(model, record, known));
        drafts.push(draft);
      } catch (error) {
        rethrowUnlessBad(error);
        findings.add('value', model.name, record, `it can no longer be made: ${reasonOf(error)}`);
      }
    }
    if (entry?.kind !== 'skipped') rows.push({ record, entry, row: draft?.row });
  }
  await compareRows(target, findings, model, model.target, rows);
  await compareExtras(target, findings, model, drafts, entries);
}
