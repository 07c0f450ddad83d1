import { slices } from '../collections.js';
import { among, transact, unindexed } from '../storage/statements.js';
import { listUnmoved } from './held.js';
import { listParts, PUSHED_SNAPSHOT, pushedPart, SHARED_SNAPSHOT } from './records.js';
import { IDS_PER_STATEMENT, updateSubjects } from './requests.js';
import { type MergeStore, RECORDS, SUBJECTS } from './store.js';

const SUBJECTS_AT_ONCE = 200;
/** Values of `purged`. After a partial purge, a later one looks at the subject again. */
const PARTLY = 1;
const FULLY = 2;

async function purgeSome(store: MergeStore, ids: readonly string[]): Promise<number> {
  const { db } = store;
  // The update locks the subjects, so none can start again while its records go.
  await updateSubjects(store, ids)
    .set({ purged: FULLY })
    .where(unindexed('state'), '=', 'completed')
    .execute();
  const subjects = await db
    .selectFrom(SUBJECTS)
    .select(['id', 'snapshot'])
    .where(among(db, 'id', ids))
    .where(unindexed('merge_id'), '=', store.id)
    .where(unindexed('state'), '=', 'completed')
    .execute();
  const completed = subjects.map(({ id }) => id);
  // What a worker wrote before it died, or after it had lost its claim.
  await db
    .deleteFrom(RECORDS)
    .where(among(db, 'subject', completed))
    .where('merge_id', '=', store.id)
    .where('snapshot', 'not in', [
      SHARED_SNAPSHOT,
      PUSHED_SNAPSHOT,
      ...new Set(subjects.map(({ snapshot }) => snapshot ?? '')),
    ])
    .execute();
  const unmoved = await listUnmoved(store, completed);
  const unfinished = new Set(unmoved.map(({ subject }) => subject));
  const kept = new Set(unmoved.map(({ model, key }) => pushedPart(model, key)));
  // A held record has its own copy. But it may yet need shared rows, and a pushed one has no source.
  const parts = (await listParts(store, subjects))
    .filter((part) => !(part.snapshot === SHARED_SNAPSHOT && unfinished.has(part.subject)))
    .filter((part) => !(part.snapshot === PUSHED_SNAPSHOT && kept.has(part.part)))
    .map(({ part }) => part);
  for (const some of slices(parts, IDS_PER_STATEMENT)) {
    await db
      .updateTable(RECORDS)
      .set({ data: null, size: 0 })
      .where(among(db, 'part', some))
      .where('merge_id', '=', store.id)
      .where(among(db, 'subject', completed))
      .execute();
  }
  await updateSubjects(store, [...unfinished])
    .set({ purged: PARTLY })
    .execute();
  return subjects.length;
}

/** Empties the records of completed subjects. Their counts stay, for the status. */
export async function purgeSubjects(
  store: MergeStore,
  olderThanMs: number,
  only?: readonly string[],
): Promise<number> {
  const { db } = store;
  let query = db
    .selectFrom(SUBJECTS)
    .select('id')
    .where('state', '=', 'completed')
    .where('stage', '=', 'create')
    .where('merge_id', '=', store.id)
    .where('purged', '<', FULLY)
    .where('completed_at', '<=', Date.now() - olderThanMs)
    .orderBy('id')
    .limit(SUBJECTS_AT_ONCE);
  if (only !== undefined) query = query.where(among(db, 'id', only));
  let purged = 0;
  for (let rows = await query.execute(); rows.length > 0; ) {
    const ids = rows.map(({ id }) => id);
    purged += await transact(db, (trx) => purgeSome({ ...store, db: trx }, ids));
    rows = await query.where('id', '>', ids.at(-1)).execute();
  }
  return purged;
}
