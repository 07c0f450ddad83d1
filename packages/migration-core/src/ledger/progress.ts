import { checkChoice, checkInteger, checkOptions } from '@sluiceway/core/internal';
import { sql } from 'kysely';
import { listOf } from '../collections.js';
import { allowedBy } from '../plan/shape.js';
import { shownSubject, subjectIdOf } from '../records/keys.js';
import { among, type StoredRow } from '../storage/statements.js';
import { admitted, type ClaimProgress, selectSubjects } from './claims.js';
import { readSettings, readShape } from './merges.js';
import { PUSHED_SNAPSHOT, SHARED_SNAPSHOT } from './records.js';
import { bucketOf } from './requests.js';
import { statesOf } from './status.js';
import { CLAIMS, HELD, type MergeStore, RECORDS, SUBJECTS } from './store.js';
import type {
  MergeModelProgress,
  MergeProblem,
  MergeProblemQuery,
  MergeSubjectStatus,
} from './types.js';

const KINDS = ['failed', 'set-aside', 'waiting', 'unlinked', 'drift'] as const;
const MAX_PROBLEMS = 10_000;

/** For the whole merge, or for one subject's own records. `claim` adds the work in hand. */
export async function readModelProgress(
  { db, id }: MergeStore,
  subject?: string,
  claim?: ClaimProgress,
): Promise<MergeModelProgress[]> {
  let totals = db
    .selectFrom(`${RECORDS} as r`)
    .innerJoin(`${SUBJECTS} as s`, (join) =>
      join.onRef('s.id', '=', 'r.subject').onRef('s.merge_id', '=', 'r.merge_id'),
    )
    .select([
      'r.model',
      sql`sum(r.row_count)`.as('total'),
      sql`sum(case when s.state = 'completed' then r.row_count else 0 end)`.as('done'),
    ])
    .where('r.merge_id', '=', id)
    .where(
      sql<boolean>`(r.snapshot = s.snapshot or r.snapshot in (${SHARED_SNAPSHOT}, ${PUSHED_SNAPSHOT}))`,
    )
    .groupBy('r.model')
    .orderBy('r.model');
  let held = db
    .selectFrom(HELD)
    .select(['model', 'kind', sql`count(*)`.as('records')])
    .where('merge_id', '=', id)
    .where('slot', '=', 0)
    .groupBy(['model', 'kind']);
  if (subject !== undefined) {
    totals = totals.where('r.subject', '=', subject).where('r.snapshot', '<>', SHARED_SNAPSHOT);
    held = held.where('subject', '=', subject).where('is_shared', '=', 0);
  }
  const heldRows: StoredRow[] = await held.execute();
  return (await totals.execute()).map(({ model, ...row }: StoredRow) => {
    const count = (kind: string): number =>
      Number(heldRows.find((other) => other.model === model && other.kind === kind)?.records ?? 0);
    const [total, waiting, setAside] = [Number(row.total), count('waiting'), count('set-aside')];
    let done = claim?.done.includes(model) ? total : Number(row.done);
    const current = claim?.current;
    if (current && current.model === model && current.subject === subject) done = current.rows;
    return { model, total, moved: Math.max(done - waiting - setAside, 0), waiting, setAside };
  });
}

const timeOf = (value: unknown): number | undefined => (value == null ? undefined : Number(value));

export async function readSubjectStatus(
  store: MergeStore,
  id: string,
): Promise<MergeSubjectStatus> {
  const { rollout } = await readSettings(store);
  const row: StoredRow | undefined = await selectSubjects(store, [id])
    .selectAll()
    .select(sql`case when ${admitted(rollout)} then 1 else 0 end`.as('eligible'))
    .executeTakeFirst();
  const claim = await store.db
    .selectFrom(CLAIMS)
    .select('progress')
    .where('token', '=', row?.claim ?? '')
    .executeTakeFirst();
  const consents: string[] = JSON.parse(row?.consents ?? '[]');
  const models = await readModelProgress(
    store,
    id,
    JSON.parse(claim?.progress ?? 'null') ?? undefined,
  );
  // Only pushed records can be in the ledger without their consent.
  const shape = row?.snapshot === null && models.length > 0 ? await readShape(store) : undefined;
  for (const { name, consents: needed } of shape?.models ?? []) {
    const progress = models.find(({ model }) => model === name);
    if (progress !== undefined && !allowedBy(consents, needed)) progress.moved = 0;
  }
  const { overall, ...stages } = statesOf(row?.stage ?? 'serialize', row?.state ?? 'not-started');
  return {
    source: store.name,
    id,
    state: overall,
    stages,
    eligible: row === undefined ? bucketOf(id) < rollout : Number(row.eligible) === 1,
    consents,
    models,
    invitedAt: timeOf(row?.invited_at),
    requestedAt: timeOf(row?.requested_at),
    completedAt: overall === 'completed' ? timeOf(row?.completed_at) : undefined,
  };
}

export async function readProblems(
  { db, id }: MergeStore,
  query: MergeProblemQuery,
): Promise<MergeProblem[]> {
  checkOptions(query, 'problems', ['kinds', 'subjects', 'limit']);
  const kinds = listOf(query.kinds ?? KINDS.slice(0, 2));
  for (const kind of kinds) checkChoice(kind, 'problems: kinds', KINDS);
  const limit = checkInteger(query.limit ?? 100, 'problems: limit', 1, MAX_PROBLEMS);
  let subjects = db
    .selectFrom(SUBJECTS)
    .select(['id as subject', 'stage', 'state as kind', 'error as reason'])
    .where('state', '=', 'failed')
    .where('merge_id', '=', id)
    .orderBy('id');
  let records = db
    .selectFrom(HELD)
    .select(['subject', 'model', 'record_key as key', 'kind', 'reason'])
    .where('merge_id', '=', id)
    .where('slot', '<=', 0)
    .where(among(db, 'kind', kinds))
    .orderBy('subject')
    .orderBy('model')
    .orderBy('record_key');
  if (query.subjects !== undefined) {
    const ids = query.subjects.map(subjectIdOf);
    subjects = subjects.where(among(db, 'id', ids));
    records = records.where(among(db, 'subject', ids));
  }
  const failed = kinds.includes('failed') ? await subjects.limit(limit).execute() : [];
  return [...failed, ...(await records.limit(limit - failed.length).execute())].map(
    (row) => ({ ...row, subject: shownSubject(row.subject) }) as MergeProblem,
  );
}
