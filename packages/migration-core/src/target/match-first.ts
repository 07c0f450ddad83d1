import type { ExactRow } from '@sluiceway/sql';
import type { BoundModel } from '../plan/binding.js';
import type { SourceRecord } from '../records/source-record.js';
import { transact } from '../storage/statements.js';
import { bisect } from './bad-records.js';
import type { Creation } from './creation.js';
import { convertRow, type Draft } from './draft.js';
import type { Entry } from './id-map.js';
import { insertDrafts } from './insert-drafts.js';
import { findMatches, personsAmong } from './match.js';
import { noteCommitted } from './settle.js';

function draftOfMatchColumns(model: BoundModel, record: SourceRecord): Draft {
  const row: ExactRow = {};
  for (const [name, value] of Object.entries(record.values)) {
    const written = model.names.get(name) ?? name;
    if (written !== false && model.match.includes(written)) row[written] = value;
  }
  return { record, row: convertRow(model, row), missing: [], extras: [] };
}

/**
 * Matches what can be matched without its references, and gives those entries. A row that the
 * target has already must neither wait for the rows that it refers to, nor bring them along.
 */
export async function matchFirst(
  creation: Creation,
  model: BoundModel,
  records: SourceRecord[],
  existing: ReadonlyMap<string, Entry>,
): Promise<Entry[]> {
  const { target } = creation;
  const { match, references, options } = model;
  const needsLinks = references.some(({ written }) => written.some((name) => match.includes(name)));
  if (match.length === 0 || references.length === 0 || needsLinks || options.create) return [];
  const persons = await personsAmong(target, model, records);
  const matched: Entry[] = [];
  const attempt = async (some: SourceRecord[]): Promise<void> => {
    const drafts = some.map((record) => draftOfMatchColumns(model, record));
    const entries = await transact(target.db, async (trx) => {
      const matches = await findMatches(trx, model, drafts, persons);
      return insertDrafts(trx, target, model, [...matches.keys()], matches);
    });
    noteCommitted(creation, model, entries);
    matched.push(...entries.filter(({ origin }) => origin === null));
  };
  // A record that fails here goes the ordinary way, which finds out why.
  await bisect(
    records.filter(({ key }) => !existing.has(key)),
    attempt,
    () => {},
  );
  return matched;
}
