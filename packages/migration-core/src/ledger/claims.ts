import { type RawBuilder, sql } from 'kysely';
import { among, clock, retrying, type Select, transact, unindexed } from '../storage/statements.js';
import { newToken } from './merges.js';
import { updateSubjects } from './requests.js';
import { CLAIMS, type MergeStore, SUBJECTS } from './store.js';
import type { MergeStage } from './types.js';

// Claims only spare work: two workers on one subject are safe, so a short lease risks nothing.
export const LEASE_MS = 15_000;

export interface Subject {
  id: string;
  consents: string;
  /** Which of the subject's records in the ledger are the current ones. */
  snapshot: string | null;
  person: string | null;
  round: number;
  attempts: number;
  requestedAt: number;
  hasCompleted: boolean;
}

export interface Claim {
  token: string;
  subjects: Subject[];
}

/** How far the worker that holds a claim has come, for a subject's status. */
export interface ClaimProgress {
  done: string[];
  current?: { model: string; subject: string; rows: number };
}

export interface WorkFilter {
  rollout: number;
  only: readonly string[] | undefined;
}

/** The rollout decides who starts. A subject that has been read goes on. */
export function admitted(rollout: number): RawBuilder<boolean> {
  return sql`(bucket < ${rollout} or allowed = 1 or invited_at is not null
    or (stage = 'create' and snapshot is not null))`;
}

export function selectSubjects(store: MergeStore, ids: readonly string[]): Select {
  return store.db
    .selectFrom(SUBJECTS)
    .where(among(store.db, 'id', ids))
    .where(unindexed('merge_id'), '=', store.id);
}

function selectWork(store: MergeStore, stages: readonly MergeStage[], filter: WorkFilter): Select {
  const query = store.db
    .selectFrom(SUBJECTS)
    .select('id')
    .where('stage', 'in', stages)
    .where('merge_id', '=', store.id);
  return filter.only ? query.where(among(store.db, 'id', filter.only)) : query;
}

/** Ids of subjects that can be claimed now, in order. */
export async function listPending(
  store: MergeStore,
  stage: MergeStage,
  filter: WorkFilter,
  page: { after?: string; limit: number },
): Promise<string[]> {
  const query = selectWork(store, [stage], filter)
    .where('state', '=', 'pending')
    .where('retry_at', '<=', clock(store.db))
    .where(admitted(filter.rollout))
    .orderBy('id')
    .limit(page.limit);
  const rows = await (page.after === undefined
    ? query
    : query.where('id', '>', page.after)
  ).execute();
  return rows.map((row) => row.id);
}

export async function isInProgress(
  store: MergeStore,
  stage: MergeStage,
  filter: WorkFilter,
): Promise<boolean> {
  const query = selectWork(store, [stage], filter).where('state', '=', 'in-progress');
  return (await query.limit(1).execute()).length > 0;
}

/** One statement for both stages, so that a subject on its way between them is not missed. */
export async function hasUnfinished(store: MergeStore, filter: WorkFilter): Promise<boolean> {
  const query = selectWork(store, ['serialize', 'create'], filter)
    .where('state', 'in', ['pending', 'in-progress'])
    .where(sql<boolean>`(state = 'in-progress' or ${admitted(filter.rollout)})`);
  return (await query.limit(1).execute()).length > 0;
}

/** Takes those of the subjects that are still pending. `onClaim` runs in the same transaction. */
export function claimSubjects(
  store: MergeStore,
  stage: MergeStage,
  ids: readonly string[],
  rollout: number,
  onClaim: (store: MergeStore, subjects: Subject[]) => Promise<void>,
): Promise<Claim> {
  return transact(store.db, async (db) => {
    const token = newToken();
    const { numUpdatedRows } = await updateSubjects({ ...store, db }, ids)
      .set({ state: 'in-progress', claim: token })
      .where(unindexed('state'), '=', 'pending')
      .where(unindexed('stage'), '=', stage)
      .where('retry_at', '<=', clock(store.db))
      .where(admitted(rollout))
      .executeTakeFirst();
    if (numUpdatedRows === 0n) return { token, subjects: [] };
    await db
      .insertInto(CLAIMS)
      .values({ token, expires_at: clock(db, LEASE_MS) })
      .execute();
    const rows = await selectSubjects({ ...store, db }, ids)
      .selectAll()
      .where('claim', '=', token)
      .execute();
    const subjects = rows.map((row) => ({
      id: row.id,
      consents: row.consents,
      snapshot: row.snapshot,
      person: row.person,
      round: Number(row.round),
      attempts: Number(row.attempts),
      requestedAt: Number(row.requested_at),
      hasCompleted: row.completed_at !== null,
    }));
    await onClaim({ ...store, db }, subjects);
    return { token, subjects };
  });
}

export async function renewClaim(
  { db }: MergeStore,
  token: string,
  progress: ClaimProgress | undefined,
): Promise<void> {
  const values = { expires_at: clock(db, LEASE_MS), progress: JSON.stringify(progress) };
  await retrying(() => db.updateTable(CLAIMS).set(values).where('token', '=', token).execute());
}

/** Those of the subjects that no new request, with other consents perhaps, has taken away. */
export async function stillClaimed(
  store: MergeStore,
  token: string,
  ids: readonly string[],
): Promise<Set<string>> {
  let query = selectSubjects(store, ids).select('id').where('claim', '=', token);
  if (store.db.isTransaction && store.schemas.get(SUBJECTS)?.dialect !== 'sqlite') {
    query = query.forUpdate();
  }
  return new Set((await query.execute()).map((row) => row.id));
}

/** Moves the subjects that are still ours to a new state, and gives them. */
export function settleSubjects(
  store: MergeStore,
  token: string,
  subjects: readonly Subject[],
  values: object,
  alongside?: (store: MergeStore, settled: Subject[]) => Promise<void>,
): Promise<Subject[]> {
  return transact(store.db, async (db) => {
    const inside = { ...store, db };
    const ours = await stillClaimed(inside, token, idsOf(subjects));
    await updateSubjects(inside, [...ours])
      .set({ ...values, claim: null })
      .where('claim', '=', token)
      .execute();
    const settled = subjects.filter(({ id }) => ours.has(id));
    await alongside?.(inside, settled);
    return settled;
  });
}

export async function endClaim({ db }: MergeStore, token: string): Promise<void> {
  await retrying(() => db.deleteFrom(CLAIMS).where('token', '=', token).execute());
}

/** Puts back the subjects of dead workers or, with `all`, of every worker. Gives whether any were. */
export async function releaseClaims(
  store: MergeStore,
  stage: MergeStage,
  { all, only }: { all: boolean; only: readonly string[] | undefined },
): Promise<boolean> {
  const { db } = store;
  const live = db.selectFrom(CLAIMS).select('token').where('expires_at', '>', clock(db));
  const query = selectWork(store, [stage], { rollout: 0, only })
    .select('claim')
    .where('state', '=', 'in-progress');
  const rows = await (all ? query : query.where('claim', 'not in', live)).execute();
  if (rows.length === 0) return false;
  const tokens = [...new Set(rows.map((row) => row.claim))];
  await transact(db, async (trx) => {
    await updateSubjects(
      { ...store, db: trx },
      rows.map((row) => row.id),
    )
      .set({ state: 'pending', claim: null })
      .where(among(trx, 'claim', tokens))
      .execute();
    await trx.deleteFrom(CLAIMS).where('expires_at', '<', clock(db, -LEASE_MS)).execute();
  });
  return true;
}

export function idsOf(subjects: readonly { id: string }[]): string[] {
  return subjects.map(({ id }) => id);
}
