import { quote } from '@sluiceway/core/internal';
import { sql } from 'kysely';
import { selectSubjects } from '../ledger/claims.js';
import { PUSHED_SNAPSHOT, pushedPart, type SingleRecord, storeSingly } from '../ledger/records.js';
import {
  addSubjects,
  announceRequests,
  applyRequest,
  pendingAt,
  updateSubjects,
} from '../ledger/requests.js';
import { type MergeStore, RECORDS } from '../ledger/store.js';
import type { Shape } from '../plan/shape.js';
import { decodeValues, keyOf, NOBODY } from '../records/keys.js';
import { encodeRecords } from '../records/source-record.js';
import { among, reasonOf, transact } from '../storage/statements.js';
import { HttpError } from './http.js';
import { parseRecord } from './parse-record.js';

export interface PushResult {
  accepted: number;
  errors: { index: number; message: string }[];
}

type Item = SingleRecord & { index: number };

/** Locks the subject, so that a push and a seal take turns, and gives its state. */
async function lockSubject(store: MergeStore, subject: string): Promise<string> {
  await addSubjects(store, [subject]);
  await updateSubjects(store, [subject]).set({ purged: 0 }).execute();
  return (await selectSubjects(store, [subject]).select('state').executeTakeFirstOrThrow()).state;
}

async function storeItems(
  store: MergeStore,
  subject: string,
  items: Item[],
): Promise<PushResult['errors']> {
  const { db } = store;
  const state = await lockSubject(store, subject);
  const rows = await db
    .selectFrom(RECORDS)
    .select(['part', 'subject', 'data'])
    .where(
      among(
        db,
        'part',
        items.map(({ part }) => part),
      ),
    )
    .where('merge_id', '=', store.id)
    .execute();
  const stored = new Map(rows.map((row) => [row.part, row]));
  const isOthers = ({ part, record }: Item): boolean =>
    !record.shared && stored.has(part) && stored.get(part)?.subject !== record.subject;
  const latest = new Map(items.filter((item) => !isOthers(item)).map((item) => [item.part, item]));
  const news = [...latest.values()].filter(
    ({ part, record }) => stored.get(part)?.data !== encodeRecords([record]),
  );
  const changes = (owner: string): boolean => news.some(({ record }) => record.subject === owner);
  if (subject !== NOBODY && changes(subject) && (state === 'pending' || state === 'in-progress')) {
    throw new HttpError(
      409,
      'SUBJECT_SEALED',
      'The subject is sealed and on its way; send changes once it has ended.',
    );
  }
  await storeSingly(store, news, ['size', 'data']);
  if (changes(NOBODY)) {
    await addSubjects(store, [NOBODY]);
    await updateSubjects(store, [NOBODY])
      .set({ ...pendingAt('create'), requested_at: Date.now(), purged: 0 })
      .execute();
  }
  const message = 'A record with this key was sent for another subject.';
  return items.filter(isOthers).map(({ index }) => ({ index, message }));
}

/** Stores each acceptable record under its key, so that sending it again changes nothing. */
export async function pushRecords(
  store: MergeStore,
  shape: Shape,
  subject: string,
  records: unknown[],
): Promise<PushResult> {
  const errors: PushResult['errors'] = [];
  const items = records.flatMap((record, index): Item[] => {
    try {
      return parseRecord(shape, subject, record).map((item) => ({ ...item, index }));
    } catch (error) {
      errors.push({ index, message: reasonOf(error) });
      return [];
    }
  });
  if (items.length > 0)
    errors.push(
      ...(await transact(store.db, (db) => storeItems({ ...store, db }, subject, items))),
    );
  return {
    accepted: records.length - errors.length,
    errors: errors.sort((a, b) => a.index - b.index),
  };
}

/** Declares the subject's records complete, and requests its move. */
export async function sealSubject(
  store: MergeStore,
  shape: Shape,
  subject: string,
  seal: { consents: string | undefined; records: number | undefined },
): Promise<void> {
  const count = await transact(store.db, async (db) => {
    const inside = { ...store, db };
    await lockSubject(inside, subject);
    const own = pushedPart(shape.subject, keyOf(decodeValues(subject)));
    const found = await db
      .selectFrom(RECORDS)
      .select([
        sql`sum(row_count)`.as('records'),
        sql`count(case when part = ${own} then 1 end)`.as('own'),
      ])
      .where('subject', '=', subject)
      .where('merge_id', '=', store.id)
      .where('snapshot', '=', PUSHED_SNAPSHOT)
      .executeTakeFirstOrThrow();
    if (Number(found.own) === 0) {
      throw new HttpError(
        422,
        'SUBJECT_INCOMPLETE',
        `Send the subject's own ${quote(shape.subject)} record first.`,
      );
    }
    if (seal.records !== undefined && seal.records !== Number(found.records)) {
      throw new HttpError(
        422,
        'SUBJECT_INCOMPLETE',
        `The subject has ${found.records} records, not ${seal.records}.`,
      );
    }
    return applyRequest(inside, [subject], { stage: 'create', consents: seal.consents });
  });
  announceRequests(store, count);
}
