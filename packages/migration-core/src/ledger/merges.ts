import { randomBytes } from 'node:crypto';
import { invalidSetting, quote } from '@sluiceway/core/internal';
import type { Shape } from '../plan/shape.js';
import { hashOf } from '../records/keys.js';
import { retrying, transact } from '../storage/statements.js';
import { type LedgerStore, MERGES, type MergeStore, SUBJECTS, upsert } from './store.js';
import type { MergeStage } from './types.js';

export const STAGES: readonly MergeStage[] = ['serialize', 'create'];
export const MAX_PARALLELISM = 32;
/** Subjects are spread over this many buckets, so a rollout has steps of 0.01%. */
export const BUCKETS = 10_000;
const DEFAULT_PARALLELISM = 2;

export interface MergeSettings {
  subjectTable: string;
  shapeDigest: string;
  state: 'active' | 'paused' | 'cancelled';
  /** Buckets below this may start. */
  rollout: number;
  startedAt: number;
  stages: Record<MergeStage, { parallelism: number; seenAt: number; hold: string | undefined }>;
}

export const newToken = (): string => randomBytes(8).toString('hex');

export async function listMerges(ledger: LedgerStore, name?: string): Promise<MergeStore[]> {
  const query = ledger.db.selectFrom(MERGES).select(['id', 'name']).orderBy('name');
  const rows = await (name === undefined ? query : query.where('name', '=', name)).execute();
  return rows.map((row) => ({ ...ledger, id: row.id, name: row.name }));
}

export async function readSettings({ db, name }: MergeStore): Promise<MergeSettings> {
  const row: Record<string, unknown> = await db
    .selectFrom(MERGES)
    .select(['subject_table', 'shape_digest', 'state', 'rollout', 'started_at'])
    .select(STAGES.flatMap((s) => [`${s}_parallelism`, `${s}_seen_at`, `${s}_hold`]))
    .where('name', '=', name)
    .executeTakeFirstOrThrow();
  const stage = (prefix: MergeStage): MergeSettings['stages'][MergeStage] => ({
    parallelism: Number(row[`${prefix}_parallelism`]),
    seenAt: Number(row[`${prefix}_seen_at`]),
    hold: (row[`${prefix}_hold`] as string | null) ?? undefined,
  });
  return {
    subjectTable: row.subject_table as string,
    shapeDigest: row.shape_digest as string,
    state: row.state as MergeSettings['state'],
    rollout: Number(row.rollout),
    startedAt: Number(row.started_at),
    stages: { serialize: stage('serialize'), create: stage('create') },
  };
}

export async function updateMerge({ db, name }: MergeStore, values: object): Promise<void> {
  await retrying(() => db.updateTable(MERGES).set(values).where('name', '=', name).execute());
}

export async function readShape({ db, name }: MergeStore): Promise<Shape> {
  const query = db.selectFrom(MERGES).select('shape').where('name', '=', name);
  return JSON.parse((await query.executeTakeFirstOrThrow()).shape);
}

/** Refuses a shape that is another merge's, or that has lost the config which guards consent. */
function checkSuccessor(name: string, before: Shape, after: Shape): void {
  if (before.subject !== after.subject || before.pushed !== after.pushed) {
    const origin = before.pushed ? 'pushed records' : 'a database';
    const fix = `the ledger has it as a merge of ${quote(before.subject)} from ${origin}; use another name`;
    throw invalidSetting("The merge's name", name, fix);
  }
  const asksConsent = (shape: Shape): boolean => shape.models.some((m) => m.consents.length > 0);
  if (asksConsent(before) && !asksConsent(after)) {
    const fix = 'the ledger has it as a merge that needs consent; give its config';
    throw invalidSetting("The merge's name", name, fix);
  }
}

/** Records the merge with the shape of its source, which is all that the target side knows of it. */
export async function registerMerge(
  ledger: LedgerStore,
  name: string,
  shape: Shape,
): Promise<MergeStore> {
  const text = JSON.stringify(shape);
  const described = { shape: text, shape_digest: hashOf(text) };
  const row = {
    ...described,
    name,
    id: newToken(),
    subject_table: shape.subject,
    state: 'active',
    rollout: BUCKETS,
    started_at: Date.now(),
    serialize_parallelism: DEFAULT_PARALLELISM,
    create_parallelism: DEFAULT_PARALLELISM,
  };
  await retrying(() => upsert(ledger, MERGES, [row]));
  const [store] = (await listMerges(ledger, name)) as [MergeStore];
  checkSuccessor(name, await readShape(store), shape);
  await updateMerge(store, described);
  return store;
}

/** What was completed in another target, such as a rehearsal's, is not in this one. */
export async function registerTarget(store: MergeStore, instance: string): Promise<void> {
  await transact(store.db, async (trx) => {
    const changed = await trx
      .updateTable(MERGES)
      .set({ target: instance })
      .where('name', '=', store.name)
      .where((eb) => eb.or([eb('target', 'is', null), eb('target', '<>', instance)]))
      .executeTakeFirst();
    if (changed.numUpdatedRows === 0n) return;
    const { pushed } = await readShape({ ...store, db: trx });
    await trx
      .updateTable(SUBJECTS)
      .set({ stage: pushed ? 'create' : 'serialize', state: 'pending', attempts: 0, error: null })
      .where('state', 'in', ['completed', 'failed'])
      .where('stage', '=', 'create')
      .where('merge_id', '=', store.id)
      .execute();
  });
}
