import { SluicewayError } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import { columnOf, type ExactRow, type ExactValue, type TableSchema } from '@sluiceway/sql';
import { listOf } from '../collections.js';
import type { MergeCreateContext, MergeValues } from '../definition/types.js';
import type { Awaited } from '../ledger/held.js';
import { convertUntyped } from '../plan/bind-target.js';
import type { BoundModel, BoundReference } from '../plan/binding.js';
import { referredKey } from '../plan/shape.js';
import { decodeValues, shownSubject } from '../records/keys.js';
import { type SourceRecord, toExactRow } from '../records/source-record.js';
import type { Target } from './creation.js';
import { type Entry, findNewId } from './id-map.js';

export interface Missing extends Awaited {
  reference: BoundReference;
}

/** A row that a creator adds. It is made once the main row has its key. */
export interface Extra {
  table: TableSchema;
  make(created: ExactRow): ExactRow;
}

/** A record in the target's terms. */
export interface Draft {
  record: SourceRecord;
  /** Undefined if it is skipped. */
  row: ExactRow | undefined;
  /** The references whose rows have not moved. */
  missing: readonly Missing[];
  extras: readonly Extra[];
}

export interface EntryFinder {
  entry(space: string, key: string): Entry | undefined;
}

const NONE: readonly never[] = [];

const badRecord = (message: string): Error => new SluicewayError('BAD_RECORD', message);

/** The keys that the records refer to, each with a record that does. */
export function referredKeys(
  reference: BoundReference,
  records: SourceRecord[],
): Map<string, SourceRecord> {
  const keys = new Map<string, SourceRecord>();
  for (const record of records) {
    const key = referredKey(reference, record.values);
    if (key !== undefined) keys.set(key, record);
  }
  return keys;
}

/** Copying the id of a type that the config does not list would point it at some other row. */
function checkTypes({ references }: BoundModel, values: ExactRow): void {
  for (const { when, columns } of references) {
    if (when === undefined || columns.some((name) => (values[name] ?? null) === null)) continue;
    const type = String(values[when.column]);
    if (references.some((r) => r.when?.column === when.column && r.when.value === type)) continue;
    throw badRecord(
      `${when.column} is ${quote(values[when.column])}, for which no table is declared.`,
    );
  }
}

/** Renames the columns and puts in the new ids. It leaves NULL where there is none yet. */
export function linkRecord(model: BoundModel, record: SourceRecord, finder: EntryFinder): Draft {
  if (record.error !== undefined) throw badRecord(record.error);
  const { values } = record;
  const { names, generated } = model;
  const row: ExactRow = {};
  for (const name in values) {
    const written = names.get(name) ?? name;
    if (written !== false && !generated.includes(written))
      row[written] = values[name] as ExactValue;
  }
  checkTypes(model, values);
  let missing: readonly Missing[] = NONE;
  let emptied: readonly string[] = NONE;
  for (const reference of model.references) {
    const key = referredKey(reference, values);
    if (key === undefined) continue;
    const entry = finder.entry(reference.space, key);
    if (entry === undefined) missing = [...missing, { reference, space: reference.space, key }];
    else if (entry.kind !== 'skipped') {
      // A key that was kept also keeps the storage class that it had in SQLite.
      if (entry.new_key === key) continue;
      decodeValues(entry.new_key).forEach((value, index) => {
        const name = reference.written[index] as string;
        const isInteger = typeof row[name] === 'bigint' && /^-?\d+$/.test(String(value));
        row[name] = isInteger ? BigInt(value as string) : value;
      });
      continue;
    } else if (reference.required) return { record, row: undefined, missing: NONE, extras: NONE };
    emptied = [...emptied, ...reference.nullable];
  }
  for (const name of emptied) row[name] = null;
  return { record, row, missing, extras: NONE };
}

function checked(table: TableSchema, row: ExactRow): ExactRow {
  for (const name in row)
    row[name] = convertUntyped(row[name] as ExactValue, columnOf(table, name));
  return row;
}

/** Makes the values fit their columns exactly, in place. Those that `given` lacks have no known type. */
export function convertRow(model: BoundModel, row: ExactRow, given: ExactRow = row): ExactRow {
  if (model.source.untyped) return checked(model.target, row);
  if (given === row) {
    for (const [name, convert] of model.conversions) {
      if (row[name] !== undefined) row[name] = convert(row[name]);
    }
    return row;
  }
  for (const name in row) {
    const [value, column] = [row[name] as ExactValue, columnOf(model.target, name)];
    if (value !== given[name]) row[name] = convertUntyped(value, column);
    else row[name] = model.conversions.get(name)?.(value) ?? value;
  }
  return row;
}

/** Lets the model's creator rework a linked draft. */
async function applyCreator(target: Target, model: BoundModel, draft: Draft): Promise<Draft> {
  const { record, row: given } = draft;
  if (given === undefined) return draft;
  const added: Extra[] = [];
  const context: MergeCreateContext = {
    source: target.source,
    subject: record.shared ? undefined : shownSubject(record.subject),
    record: { ...record.values },
    mappedId: (name, oldId) => findNewId(target, name, oldId),
    insert(name: string, values: MergeValues | ((created: ExactRow) => MergeValues)): void {
      const table = target.binding.tables.get(name);
      if (table === undefined) throw badRecord(`The target has no table ${quote(name)}.`);
      const make = (created: ExactRow): ExactRow =>
        checked(table, toExactRow(typeof values === 'function' ? values({ ...created }) : values));
      added.push({ table, make });
    },
  };
  const result = await model.options.create?.({ ...given }, context);
  if (result === undefined)
    throw badRecord('Its creator gave nothing; return null to skip a record.');
  const [row, ...more] = listOf<MergeValues>(result ?? undefined).map((values) => {
    const made = toExactRow(values, given);
    for (const name of model.generated) delete made[name];
    return convertRow(model, made, given);
  });
  const split = more.map((other): Extra => ({ table: model.target, make: () => ({ ...other }) }));
  return { record, row, missing: row ? draft.missing : NONE, extras: [...split, ...added] };
}

/** A linked draft as it is to be written. */
export function finishDraft(
  target: Target,
  model: BoundModel,
  draft: Draft,
): Draft | Promise<Draft> {
  if (model.options.create !== undefined) return applyCreator(target, model, draft);
  if (draft.row !== undefined) convertRow(model, draft.row);
  return draft;
}

export function isBlocked({ missing }: Draft): boolean {
  return missing.some(({ reference }) => reference.required);
}

export function unlinkedOf({ missing }: Draft): string | null {
  return missing.length === 0
    ? null
    : JSON.stringify(missing.map(({ reference }) => reference.name));
}
