import { quote } from '@sluiceway/core/internal';
import { groupBy, slices } from '../collections.js';
import { SHARED } from '../records/keys.js';
import { decodeRecords, encodeRecords, type SourceRecord } from '../records/source-record.js';
import { among, retrying, type StoredRow, transact } from '../storage/statements.js';
import { PAGE_ROWS } from './records.js';
import { HELD, type MergeStore, upsert } from './store.js';

// A record takes slot 0, and one more for each further row that it awaits. Drift is beside them.
const DRIFT_SLOT = -1;
const UPDATED = ['subject', 'is_shared', 'kind', 'awaits', 'ready', 'reason', 'data'];

/** A row that is not in the id map yet. */
export interface Awaited {
  space: string;
  key: string;
}

/** Why a record is not done with. */
export type Hold = { record: SourceRecord } & (
  | { kind: 'waiting' | 'unlinked'; awaits: Awaited[] }
  /** `fails` is set where the subject cannot count as moved. */
  | { kind: 'set-aside'; reason: string; fails: boolean }
  | { kind: 'drift'; reason: string }
);

export interface HeldRecord {
  model: string;
  record: SourceRecord;
}

// A space has no line break, so the first one ends it.
const encodeAwaited = (space: string, key: string): string => `${space}\n${key}`;

function rowsOf(store: MergeStore, model: string, hold: Hold): object[] {
  const { record, kind } = hold;
  const row = {
    record_key: record.key,
    model,
    merge_id: store.id,
    // A shared row that exists must be linked whatever becomes of the subject that brought it.
    subject: record.shared && kind === 'unlinked' ? SHARED : record.subject,
    is_shared: Number(record.shared),
    kind,
    ready: 0,
    data: kind === 'drift' ? null : encodeRecords([record]),
  };
  if ('reason' in hold) {
    return [{ ...row, slot: kind === 'drift' ? DRIFT_SLOT : 0, awaits: null, reason: hold.reason }];
  }
  return hold.awaits.map(({ space, key }, slot) => ({
    ...row,
    slot,
    awaits: encodeAwaited(space, key),
    reason: `It refers to ${space} ${quote(key)}, which has not moved.`,
  }));
}

/** Stores the holds, in place of whatever was held for the records with the keys `replaced`. */
export async function storeHolds(
  store: MergeStore,
  model: string,
  holds: readonly Hold[],
  replaced: readonly string[],
): Promise<void> {
  if (holds.length + replaced.length === 0) return;
  const rows = holds.flatMap((hold) => rowsOf(store, model, hold));
  await transact(store.db, async (db) => {
    if (replaced.length > 0) {
      await db
        .deleteFrom(HELD)
        .where(among(db, 'record_key', replaced))
        .where('model', '=', model)
        .where('merge_id', '=', store.id)
        .execute();
    }
    await upsert({ ...store, db }, HELD, rows, UPDATED);
  });
}

export async function clearHolds(
  { db, id }: MergeStore,
  subjects: readonly string[],
): Promise<void> {
  const query = db
    .deleteFrom(HELD)
    .where(among(db, 'subject', subjects))
    .where('merge_id', '=', id);
  await retrying(() => query.execute());
}

/** Marks as ready the records that await these rows, and gives whether there are any. */
export async function wake(
  { db, id }: MergeStore,
  space: string,
  keys: readonly string[],
): Promise<boolean> {
  if (keys.length === 0) return false;
  // Most often nothing awaits this table at all, which one probe of the index shows.
  const any = await db
    .selectFrom(HELD)
    .select('slot')
    .where('awaits', '>', `${space}\t`)
    .where('awaits', '<', `${space}\v`)
    .orderBy('awaits')
    .limit(1)
    .execute();
  if (any.length === 0) return false;
  const awaited = keys.map((key) => encodeAwaited(space, key));
  const query = db
    .updateTable(HELD)
    .set({ ready: 1 })
    .where(among(db, 'awaits', awaited))
    .where('merge_id', '=', id);
  return (await retrying(() => query.executeTakeFirst())).numUpdatedRows > 0n;
}

function heldRecords(rows: StoredRow[]): HeldRecord[] {
  return [...groupBy(rows, (row) => `${row.model}\n${row.record_key}`).values()].map(([row]) => {
    const { model, data, subject, is_shared } = row as StoredRow;
    const [record] = decodeRecords(data, subject, Number(is_shared) === 1);
    return { model, record: record as SourceRecord };
  });
}

const RECORD_COLUMNS = ['model', 'record_key', 'subject', 'is_shared', 'data'];

export async function readReady({ db, id }: MergeStore): Promise<HeldRecord[]> {
  const query = db.selectFrom(HELD).select(RECORD_COLUMNS).where('ready', '=', 1);
  return heldRecords(await query.where('merge_id', '=', id).limit(PAGE_ROWS).execute());
}

export async function readWaiting(
  { db, id }: MergeStore,
  model: string,
  keys: readonly string[],
): Promise<HeldRecord[]> {
  const found: HeldRecord[] = [];
  for (const some of slices(keys, PAGE_ROWS)) {
    const rows = await db
      .selectFrom(HELD)
      .select(RECORD_COLUMNS)
      .where(among(db, 'record_key', some))
      .where('model', '=', model)
      .where('merge_id', '=', id)
      .where('kind', '=', 'waiting')
      .execute();
    found.push(...heldRecords(rows));
  }
  return found;
}

/** Every row that some record awaits, a page at a time. */
export async function* listAwaited({ db, id }: MergeStore): AsyncGenerator<Awaited[]> {
  for (let after = ''; ; ) {
    const rows = await db
      .selectFrom(HELD)
      .select('awaits')
      .where('awaits', '>', after)
      .where('merge_id', '=', id)
      .orderBy('awaits')
      .limit(PAGE_ROWS)
      .execute();
    if (rows.length === 0) return;
    yield rows.map(({ awaits }) => {
      const end = awaits.indexOf('\n');
      return { space: awaits.slice(0, end), key: awaits.slice(end + 1) };
    });
    after = rows.at(-1)?.awaits;
  }
}

/** The model and key of each of the subjects' records that waits or is set aside. */
export async function listUnmoved(
  { db, id }: MergeStore,
  subjects: readonly string[],
): Promise<{ model: string; key: string; subject: string }[]> {
  return db
    .selectFrom(HELD)
    .select(['model', 'record_key as key', 'subject'])
    .where(among(db, 'subject', subjects))
    .where('merge_id', '=', id)
    .where('slot', '=', 0)
    .where('kind', 'in', ['waiting', 'set-aside'])
    .execute();
}
