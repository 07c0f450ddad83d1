import { createHash } from 'node:crypto';
import { checkName, invalidSetting } from '@sluiceway/core/internal';
import { sql } from 'kysely';
import { slices } from '../collections.js';
import { mergeEvents } from '../events.js';
import { NOBODY, SHARED } from '../records/keys.js';
import { among, retrying, transact, type Update, unindexed } from '../storage/statements.js';
import { BUCKETS, readShape } from './merges.js';
import { HELD, type MergeStore, SUBJECTS, upsert } from './store.js';
import type { MergeStage } from './types.js';

export const IDS_PER_STATEMENT = 5_000;
const MAX_CONSENTS = 100;

export interface SubjectRequest {
  stage: MergeStage;
  /** From `encodeConsents`. Undefined keeps the last request's. */
  consents?: string;
  person?: string;
}

export function bucketOf(id: string): number {
  if (id === NOBODY) return -1;
  return createHash('sha256').update(id).digest().readUInt32BE() % BUCKETS;
}

export function encodeConsents(consents: readonly string[] | undefined): string | undefined {
  if (consents === undefined) return undefined;
  if (!Array.isArray(consents) || consents.length > MAX_CONSENTS) {
    throw invalidSetting('consents', consents, `use a list of up to ${MAX_CONSENTS} names`);
  }
  return JSON.stringify([...new Set(consents.map((name) => checkName(name, 'A consent')))].sort());
}

/** Where a request starts: pushed records need no serialising. */
export async function firstStage(store: MergeStore): Promise<MergeStage> {
  return (await readShape(store)).pushed ? 'create' : 'serialize';
}

/** Dropping the claim makes a worker that holds the subject let go of it. */
export function pendingAt(stage: MergeStage): object {
  return { stage, state: 'pending', claim: null, attempts: 0, retry_at: 0, error: null };
}

/** Adds the subjects that the ledger lacks, as not started unless `values` say otherwise. */
export async function addSubjects(
  store: MergeStore,
  ids: readonly string[],
  values: object = {},
): Promise<void> {
  const rows = ids.toSorted().map((id) => ({
    id,
    merge_id: store.id,
    stage: 'serialize',
    state: 'not-started',
    consents: '[]',
    bucket: bucketOf(id),
    round: 0,
    ...values,
  }));
  await upsert(store, SUBJECTS, rows);
}

export function updateSubjects(store: MergeStore, ids: readonly string[]): Update {
  return store.db
    .updateTable(SUBJECTS)
    .where(among(store.db, 'id', ids))
    .where(unindexed('merge_id'), '=', store.id);
}

export function announceRequests({ name }: MergeStore, count: number): void {
  if (count > 0) mergeEvents.requested.publish({ merge: name, count });
}

/** Call it in a transaction. Gives how many became pending: a repeat of one under way is ignored. */
export async function applyRequest(
  store: MergeStore,
  ids: readonly string[],
  { stage, consents, person }: SubjectRequest,
): Promise<number> {
  await addSubjects(store, ids);
  const otherConsents = consents === undefined ? sql`1 = 0` : sql`consents <> ${consents}`;
  const state = unindexed('state');
  // A round is one request as its subject sees it, and has one message of each type.
  await updateSubjects(store, ids)
    .set({ round: sql`round + 1` })
    .where(sql<boolean>`(${otherConsents} or ${state} in ('not-started', 'failed'))`)
    .execute();
  if (person !== undefined) {
    await updateSubjects(store, ids)
      .set({ person, bucket: bucketOf(person) })
      .execute();
  }
  const { numUpdatedRows } = await updateSubjects(store, ids)
    .set({ ...pendingAt(stage), consents, requested_at: Date.now() })
    .where(sql<boolean>`(${otherConsents} or ${state} not in ('pending', 'in-progress'))`)
    .executeTakeFirst();
  return Number(numUpdatedRows);
}

export async function requestSubjects(
  store: MergeStore,
  ids: readonly string[],
  request: SubjectRequest,
): Promise<void> {
  for (const some of slices([...new Set(ids)], IDS_PER_STATEMENT)) {
    const count = await transact(store.db, (db) => applyRequest({ ...store, db }, some, request));
    if (some[0] !== NOBODY) announceRequests(store, count);
  }
}

/** Requests those of the subjects that have not been requested, and leaves the rest as they are. */
export async function requestNew(store: MergeStore, ids: readonly string[]): Promise<void> {
  const values = { state: 'pending', requested_at: Date.now() };
  const count = await transact(store.db, async (db) => {
    const known = await db
      .selectFrom(SUBJECTS)
      .select(['id', 'state'])
      .where(among(db, 'id', ids))
      .where(unindexed('merge_id'), '=', store.id)
      .execute();
    const states = new Map(known.map((row) => [row.id, row.state]));
    const unknown = ids.filter((id) => !states.has(id));
    const idle = ids.filter((id) => states.get(id) === 'not-started');
    await addSubjects({ ...store, db }, unknown, { ...values, round: 1 });
    if (idle.length === 0) return unknown.length;
    return unknown.length + (await applyRequest({ ...store, db }, idle, { stage: 'serialize' }));
  });
  announceRequests(store, count);
}

/** Has completed subjects read again, for what has been added or changed since. */
export async function requestAgain(store: MergeStore, only?: readonly string[]): Promise<void> {
  const query = store.db
    .updateTable(SUBJECTS)
    .set({ ...pendingAt('serialize'), requested_at: Date.now() })
    .where('state', '=', 'completed')
    .where('merge_id', '=', store.id);
  const chosen = only ? query.where(among(store.db, 'id', only)) : query;
  const again = await retrying(() => chosen.where('id', '<>', NOBODY).executeTakeFirst());
  await retrying(() => chosen.where('id', '=', NOBODY).execute());
  announceRequests(store, Number(again.numUpdatedRows));
}

export async function retrySubjects(store: MergeStore, only?: readonly string[]): Promise<number> {
  const stage = await firstStage(store);
  return transact(store.db, async (db) => {
    const setAside = db.selectFrom(HELD).select('subject').where('merge_id', '=', store.id);
    const query = db
      .updateTable(SUBJECTS)
      .set(pendingAt(stage))
      .where('merge_id', '=', store.id)
      .where('state', 'in', ['failed', 'completed'])
      .where((eb) =>
        eb.or([
          eb('state', '=', 'failed'),
          eb('id', 'in', setAside.where('kind', '=', 'set-aside')),
        ]),
      );
    const result = await (only ? query.where(among(db, 'id', only)) : query).executeTakeFirst();
    await db
      .updateTable(HELD)
      .set({ ready: 1 })
      .where('subject', '=', SHARED)
      .where('merge_id', '=', store.id)
      .where('kind', '=', 'set-aside')
      .execute();
    return Number(result.numUpdatedRows);
  });
}

export async function setAllowed(
  store: MergeStore,
  ids: readonly string[],
  allowed: boolean,
): Promise<void> {
  for (const some of slices([...new Set(ids)], IDS_PER_STATEMENT)) {
    await transact(store.db, async (db) => {
      if (allowed) await addSubjects({ ...store, db }, some);
      await updateSubjects({ ...store, db }, some)
        .set({ allowed: Number(allowed) })
        .execute();
    });
  }
}
