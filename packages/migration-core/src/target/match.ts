import { SluicewayError } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import { type ExactRow, type SqlHandle, selectExactIn } from '@sluiceway/sql';
import { groupBy } from '../collections.js';
import { type Sibling, siblingsOf } from '../ledger/persons.js';
import type { BoundModel } from '../plan/binding.js';
import { decodeValues, keyIn, keyOf, valuesIn } from '../records/keys.js';
import type { SourceRecord } from '../records/source-record.js';
import type { Target } from './creation.js';
import type { Draft } from './draft.js';
import { findEntries, lockForMatching } from './id-map.js';
import { identityOf, readRows } from './table-rows.js';

/** For the subjects who are persons: their subjects in every source. */
export type Persons = ReadonlyMap<string, Sibling[]>;

export async function personsAmong(
  { store }: Target,
  model: BoundModel,
  records: SourceRecord[],
): Promise<Persons> {
  if (model.source.role !== 'subject' || records.length === 0) return new Map();
  return siblingsOf(
    store,
    records.map(({ subject }) => subject),
  );
}

export function describeValues(table: string, columns: readonly string[], row: ExactRow): string {
  return columns.map((name) => `${table}.${name} = ${quote(row[name])}`).join(' and ');
}

const hasMatchValues = (model: BoundModel, { row }: Draft): boolean =>
  model.match.length > 0 && row !== undefined && keyIn(row, model.match) !== undefined;

/** Splits drafts so that one which could match an earlier one comes in a later transaction. */
export function matchingRounds(model: BoundModel, drafts: Draft[], persons: Persons): Draft[][] {
  if (model.match.length === 0 && persons.size === 0) return [drafts];
  const seen = new Map<string, number>();
  const roundOf = (draft: Draft): number => {
    const person = persons.get(draft.record.subject)?.[0]?.person;
    const marks = person === undefined ? [] : [`person ${person}`];
    if (hasMatchValues(model, draft)) {
      marks.push(identityOf(model.target, model.match, draft.row as ExactRow).toLowerCase());
    }
    const round = Math.max(0, ...marks.map((mark) => seen.get(mark) ?? 0));
    for (const mark of marks) seen.set(mark, round + 1);
    return round;
  };
  return [...groupBy(drafts, roundOf)].sort(([a], [b]) => a - b).map(([, round]) => round);
}

async function matchPersons(
  trx: SqlHandle,
  model: BoundModel,
  drafts: Draft[],
  persons: Persons,
): Promise<Map<Draft, ExactRow>> {
  const wanted = drafts.flatMap((draft) =>
    (persons.get(draft.record.subject) ?? []).map((sibling) => ({ ...sibling, draft })),
  );
  const found: [Draft, string][] = [];
  for (const [source, siblings] of groupBy(wanted, (sibling) => sibling.source)) {
    const keys = siblings.map(({ id }) => keyOf(decodeValues(id)));
    const entries = await findEntries({ db: trx, source }, siblings[0]?.model as string, keys);
    siblings.forEach(({ draft }, index) => {
      const entry = entries.get(keys[index] as string);
      if (entry !== undefined && entry.kind !== 'skipped') found.push([draft, entry.new_key]);
    });
  }
  const rows = await readRows(
    trx,
    model.target,
    found.map(([, newKey]) => newKey),
  );
  return new Map(found.flatMap(([draft], index) => (rows[index] ? [[draft, rows[index]]] : [])));
}

async function matchColumns(
  trx: SqlHandle,
  model: BoundModel,
  drafts: Draft[],
): Promise<[Draft, ExactRow][]> {
  const { target, match } = model;
  const select = (some: Draft[]): Promise<ExactRow[]> =>
    selectExactIn(
      trx,
      target,
      match,
      some.map(({ row }) => valuesIn(row as ExactRow, match)),
    );
  const idOf = (row: ExactRow | undefined): string => identityOf(target, match, row as ExactRow);
  const byValues = groupBy(await select(drafts), idOf);
  const wanted = new Set(drafts.map(({ row }) => idOf(row)));
  // The database took some other spelling as equal, and only it knows whose that is.
  const askEach = [...byValues.keys()].some((id) => !wanted.has(id));
  const matches: [Draft, ExactRow][] = [];
  for (const draft of drafts) {
    const [row, other] = askEach ? await select([draft]) : (byValues.get(idOf(draft.row)) ?? []);
    if (other !== undefined) {
      const values = describeValues(target.name, match, draft.row as ExactRow);
      throw new SluicewayError('BAD_RECORD', `More than one row of the target has ${values}.`);
    }
    if (row !== undefined) matches.push([draft, row]);
  }
  return matches;
}

/** The target's own rows that stand for some of the drafts. Call it first in the transaction. */
export async function findMatches(
  trx: SqlHandle,
  model: BoundModel,
  drafts: Draft[],
  persons: Persons,
): Promise<Map<Draft, ExactRow>> {
  if (model.match.length === 0 && persons.size === 0) return new Map();
  await lockForMatching(trx);
  const matches = await matchPersons(
    trx,
    model,
    drafts.filter(({ row }) => row),
    persons,
  );
  const rest = drafts.filter((draft) => !matches.has(draft) && hasMatchValues(model, draft));
  for (const [draft, row] of await matchColumns(trx, model, rest)) matches.set(draft, row);
  return matches;
}
