import { dialectOf, type ExactRow, insertExact, type TableSchema } from '@sluiceway/sql';
import { sql } from 'kysely';
import { groupBy, halves } from '../collections.js';
import { hashOf } from '../records/keys.js';
import { decodeRecords, encodeRecords, type SourceRecord } from '../records/source-record.js';
import { among, retrying } from '../storage/statements.js';
import { type MergeStore, RECORDS, SUBJECTS, upsert } from './store.js';

/** The snapshots of records that are stored one by one, and replaced one by one. */
export const SHARED_SNAPSHOT = 'shared';
export const PUSHED_SNAPSHOT = 'pushed';

/** What is held in memory, and written in one transaction of the target. */
export const PAGE_ROWS = 1_500;
export const PAGE_SIZE = 4_000_000;
const WRITE_SIZE = 500_000;
// Well within MySQL's packet.
const MAX_PART_SIZE = 1_000_000;

/** Some records of one subject and model, without their data. */
export interface Part {
  part: string;
  subject: string;
  model: string;
  snapshot: string;
  rows: number;
  size: number;
  purged: boolean;
}

export interface SnapshotWriter {
  add(model: string, records: readonly SourceRecord[]): Promise<void>;
  flush(): Promise<void>;
}

/** Stores records in parts. They count only once their subject's `snapshot` names them. */
export function writeSnapshot({ db, id, schemas }: MergeStore, snapshot: string): SnapshotWriter {
  let rows: ExactRow[] = [];
  let size = 0;
  let parts = 0;

  async function flush(): Promise<void> {
    const full = rows;
    rows = [];
    size = 0;
    await retrying(() => insertExact(db, schemas.get(RECORDS) as TableSchema, full));
  }

  function addPart(model: string, subject: string, records: SourceRecord[]): void {
    const data = encodeRecords(records);
    if (data.length > MAX_PART_SIZE && records.length > 1) {
      for (const half of halves(records)) addPart(model, subject, half);
      return;
    }
    const part = snapshot + (parts++).toString(36).padStart(6, '0');
    const [count, length] = [String(records.length), String(data.length)];
    rows.push({
      part,
      merge_id: id,
      subject,
      model,
      snapshot,
      row_count: count,
      size: length,
      data,
    });
    size += data.length;
  }

  async function add(model: string, records: readonly SourceRecord[]): Promise<void> {
    for (const [subject, own] of groupBy(records, (record) => record.subject))
      addPart(model, subject, own);
    if (size >= WRITE_SIZE) await flush();
  }

  return { add, flush };
}

/** The name under which a shared record is found by the columns that a reference uses. */
export function sharedPart(model: string, columns: readonly string[], key: string): string {
  return hashOf(model, columns.join(), key);
}

export function pushedPart(model: string, key: string): string {
  return hashOf(model, key);
}

export interface SingleRecord {
  part: string;
  model: string;
  record: SourceRecord;
}

export async function storeSingly(
  store: MergeStore,
  items: readonly SingleRecord[],
  update = ['subject', 'size', 'data'],
): Promise<void> {
  // In one order for every writer, so that two cannot deadlock.
  const sorted = items.toSorted((a, b) => Number(a.part > b.part) - Number(a.part < b.part));
  const rows = sorted.map(({ part, model, record }) => {
    const data = encodeRecords([record]);
    const snapshot = record.shared ? SHARED_SNAPSHOT : PUSHED_SNAPSHOT;
    const { subject } = record;
    return {
      part,
      merge_id: store.id,
      subject,
      model,
      snapshot,
      row_count: 1,
      size: data.length,
      data,
    };
  });
  await upsert(store, RECORDS, rows, update);
}

/** Has shared records purged with a subject. Until one needs it, a pushed record is nobody's. */
export async function assignParts(
  { db, id }: MergeStore,
  parts: readonly string[],
  subject: string,
): Promise<void> {
  const query = db
    .updateTable(RECORDS)
    .set({ subject })
    .where(among(db, 'part', parts));
  await retrying(() => query.where('merge_id', '=', id).execute());
}

/** Deletes the subjects' own records, but for those of the snapshot `keep`. */
export async function deleteSnapshots(
  { db, id }: MergeStore,
  subjects: readonly string[],
  keep = '',
): Promise<void> {
  await db
    .deleteFrom(RECORDS)
    .where(among(db, 'subject', subjects))
    .where('merge_id', '=', id)
    .where('snapshot', 'not in', [keep, SHARED_SNAPSHOT])
    .execute();
}

/** The subjects' current parts in the order of their writing, with the shared ones that they need. */
export async function listParts(
  { db, id }: MergeStore,
  subjects: readonly { id: string; snapshot: string | null }[],
): Promise<Part[]> {
  const current = new Map(subjects.map((subject) => [subject.id, subject.snapshot]));
  const rows = await db
    .selectFrom(RECORDS)
    .select(['part', 'subject', 'model', 'snapshot', 'row_count', 'size'])
    .where(among(db, 'subject', [...current.keys()]))
    .where('merge_id', '=', id)
    .execute();
  return rows
    .filter(({ subject, snapshot }) =>
      [current.get(subject), SHARED_SNAPSHOT, PUSHED_SNAPSHOT].includes(snapshot),
    )
    .map(({ part, subject, model, snapshot, row_count, size }) => ({
      part,
      subject,
      model,
      snapshot,
      rows: Number(row_count),
      size: Number(size),
      purged: Number(size) === 0,
    }))
    .sort((a, b) => (a.part < b.part ? -1 : 1));
}

/** The records of each part that is there and not purged. */
export async function readParts(
  { db, id }: MergeStore,
  parts: readonly string[],
): Promise<Map<string, SourceRecord[]>> {
  const rows = await db
    .selectFrom(RECORDS)
    .select(['part', 'subject', 'snapshot', 'data'])
    .where(among(db, 'part', parts))
    .where('merge_id', '=', id)
    .where('size', '>', 0)
    .execute();
  return new Map(
    rows.map((row) => [
      row.part,
      decodeRecords(row.data, row.subject, row.snapshot === SHARED_SNAPSHOT),
    ]),
  );
}

function* pagesOf(parts: readonly Part[]): Generator<string[]> {
  let page: string[] = [];
  let rows = 0;
  let size = 0;
  for (const part of parts) {
    if (page.length > 0 && (rows + part.rows > PAGE_ROWS || size + part.size > PAGE_SIZE)) {
      yield page;
      [page, rows, size] = [[], 0, 0];
    }
    page.push(part.part);
    rows += part.rows;
    size += part.size;
  }
  if (page.length > 0) yield page;
}

/** The records of the parts, a page at a time. */
export async function* readPages(
  store: MergeStore,
  parts: readonly Part[],
): AsyncGenerator<SourceRecord[]> {
  for (const page of pagesOf(parts)) {
    const found = await retrying(() => readParts(store, page));
    const records: SourceRecord[] = [];
    for (const part of page) for (const record of found.get(part) ?? []) records.push(record);
    yield records;
  }
}

const MIN_SUBJECTS_TO_ANALYZE = 50;
const analyzed = new WeakSet<MergeStore>();

/**
 * Until PostgreSQL has statistics it reads the whole table for a list of subjects, and its own
 * first look comes only after a minute. The first large batch is enough for it to go by.
 */
export async function ensureStatistics(store: MergeStore, subjects: number): Promise<void> {
  if (
    dialectOf(store.db) !== 'postgres' ||
    subjects < MIN_SUBJECTS_TO_ANALYZE ||
    analyzed.has(store)
  )
    return;
  analyzed.add(store);
  await sql`analyze (skip_locked) ${sql.table(RECORDS)} (subject, part), ${sql.table(SUBJECTS)} (id)`.execute(
    store.db,
  );
}
