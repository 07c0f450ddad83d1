import { sql } from 'kysely';
import { NOBODY } from '../records/keys.js';
import { among, type StoredRow } from '../storage/statements.js';
import { admitted } from './claims.js';
import { BUCKETS, type MergeSettings, readSettings, STAGES } from './merges.js';
import { HELD, type MergeStore, SUBJECTS } from './store.js';
import type {
  MergeCounts,
  MergeStage,
  MergeStageStatus,
  MergeStatus,
  MergeSubjectState,
} from './types.js';

/** How often a worker says that it is there. */
export const HEARTBEAT_MS = 5_000;
const RATE_WINDOW_MS = 30_000;
// Reading a subject is about a third of the work of moving it.
const SERIALIZE_SHARE = 1 / 3;

const FIELD_OF: Record<MergeSubjectState, keyof MergeCounts> = {
  'not-started': 'notStarted',
  pending: 'pending',
  'in-progress': 'inProgress',
  completed: 'completed',
  failed: 'failed',
};

/** A subject is stored with the stage that it has reached, and its state there. */
export function statesOf(
  stage: MergeStage,
  state: MergeSubjectState,
): Record<MergeStage | 'overall', MergeSubjectState> {
  if (stage === 'serialize') return { serialize: state, create: 'not-started', overall: state };
  return {
    serialize: 'completed',
    create: state,
    overall: state === 'pending' ? 'in-progress' : state,
  };
}

const noCounts = (): MergeCounts => ({
  notStarted: 0,
  pending: 0,
  inProgress: 0,
  completed: 0,
  failed: 0,
});

function countSubjects(
  { db, id }: MergeStore,
  settings: MergeSettings,
  since: number,
  only: readonly string[] | undefined,
): Promise<StoredRow[]> {
  const query = db
    .selectFrom(SUBJECTS)
    .select(['stage', 'state'])
    .select([
      sql`count(*)`.as('everyone'),
      sql`count(case when id <> ${NOBODY} then 1 end)`.as('subjects'),
      sql`count(case when id <> ${NOBODY} and completed_at >= ${since} then 1 end)`.as('recent'),
      sql`count(case when not ${admitted(settings.rollout)} then 1 end)`.as('excluded'),
      sql`sum(allowed)`.as('allowed'),
      sql`count(invited_at)`.as('invited'),
    ])
    .where('merge_id', '=', id)
    .groupBy(['stage', 'state']);
  return (only ? query.where(among(db, 'id', only)) : query).execute();
}

async function countHeld(
  { db, id }: MergeStore,
  only: readonly string[] | undefined,
): Promise<MergeStatus['records']> {
  const query = db
    .selectFrom(HELD)
    .select(['kind', sql`count(*)`.as('records')])
    .where('merge_id', '=', id)
    .where('slot', '<=', 0)
    .groupBy('kind');
  const rows = await (only ? query.where(among(db, 'subject', only)) : query).execute();
  const of = (kind: string): number => Number(rows.find((row) => row.kind === kind)?.records ?? 0);
  return {
    waiting: of('waiting'),
    unlinked: of('unlinked'),
    setAside: of('set-aside'),
    drift: of('drift'),
  };
}

function holdOf(stages: MergeStatus['stages']): string | undefined {
  for (const name of STAGES) {
    const { pending, inProgress, parallelism, hasWorker, hold } = stages[name];
    if (pending + inProgress === 0) continue;
    if (parallelism === 0) return `The parallelism of ${name} is 0.`;
    if (!hasWorker) return `No worker is running for ${name}.`;
    if (hold !== undefined) return hold;
  }
  return undefined;
}

export async function readStatus(
  store: MergeStore,
  only?: readonly string[],
): Promise<MergeStatus> {
  const settings = await readSettings(store);
  const now = Date.now();
  const since = Math.max(now - RATE_WINDOW_MS, settings.startedAt);
  const rows = await countSubjects(store, settings, since, only);
  const sum = (column: string, ...states: MergeSubjectState[]): number =>
    rows
      .filter((row) => states.length === 0 || states.includes(row.state))
      .reduce((total, row) => total + Number(row[column]), 0);
  const counts = { serialize: noCounts(), create: noCounts(), overall: noCounts() };
  for (const row of rows) {
    for (const [view, state] of Object.entries(statesOf(row.stage, row.state))) {
      counts[view as keyof typeof counts][FIELD_OF[state]] += Number(row.subjects);
    }
  }
  const stage = (name: MergeStage): MergeStageStatus => {
    const { parallelism, seenAt, hold } = settings.stages[name];
    const hasWorker = now - seenAt < HEARTBEAT_MS * 3;
    return { ...counts[name], parallelism, hasWorker, hold: hasWorker ? hold : undefined };
  };
  const stages = { serialize: stage('serialize'), create: stage('create') };
  const { overall, create } = counts;
  const total = sum('subjects') - overall.notStarted;
  const excluded = sum('excluded', 'pending');
  const left = sum('everyone', 'pending', 'in-progress') - excluded;
  const done =
    overall.completed + overall.failed + (create.pending + create.inProgress) * SERIALIZE_SHARE;
  const rate = (sum('recent', 'completed') * 1_000) / Math.max(now - since, 1);
  let state: MergeStatus['state'] = sum('everyone', 'completed') > 0 ? 'completed' : 'idle';
  if (excluded > 0) state = 'idle';
  if (sum('everyone', 'failed') > 0) state = 'failed';
  if (left > 0) state = 'running';
  if (settings.state !== 'active') state = settings.state;
  const running = state === 'running';
  return {
    name: store.name,
    subjectTable: settings.subjectTable,
    state,
    hold: running ? holdOf(stages) : undefined,
    subjects: { total, ...overall },
    stages,
    records: await countHeld(store, only),
    rollout: {
      percent: (settings.rollout * 100) / BUCKETS,
      allowed: sum('allowed'),
      invited: sum('invited'),
      excluded,
    },
    percent: total === 0 ? 0 : (done * 100) / total,
    rate: running ? rate : 0,
    etaMs: running && rate > 0 ? Math.round((left * 1_000) / rate) : undefined,
  };
}
