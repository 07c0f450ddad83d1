import { SluicewayError } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import { slices } from '../collections.js';
import { releaseClaims, selectSubjects } from '../ledger/claims.js';
import { clearHolds } from '../ledger/held.js';
import { STAGES } from '../ledger/merges.js';
import { deleteSnapshots } from '../ledger/records.js';
import { IDS_PER_STATEMENT, pendingAt, updateSubjects } from '../ledger/requests.js';
import type { MergeStore } from '../ledger/store.js';
import { among, transact, unindexed } from '../storage/statements.js';
import type { Target } from '../target/creation.js';
import { selectEntries } from '../target/id-map.js';
import { removeSubjects } from './remove-subjects.js';
import type { MergeRollback } from './types.js';

async function checkSubjects(target: Target, ids: string[]): Promise<void> {
  const { store } = target;

  const rows = await selectSubjects(store, ids).select(['id', 'state']).execute();
  const busy = rows.find(({ state }) => state === 'in-progress');
  if (busy !== undefined) {
    const message = `The subject ${quote(busy.id)} is moving now; cancel the merge or let it finish.`;
    throw new SluicewayError('ROLLBACK_REFUSED', message);
  }
  const known = new Set(rows.map(({ id }) => id));
  for (const id of ids.filter((each) => !known.has(each))) {
    const entry = await selectEntries(target)
      .where(among(target.db, 'subject', [id]))
      .limit(1)
      .execute();
    if (entry.length > 0) continue;
    throw new SluicewayError(
      'SUBJECT_UNKNOWN',
      `The merge ${quote(store.name)} has no subject ${quote(id)}.`,
    );
  }
}

/** Keeps workers from starting on the subjects while `work` runs, and for good unless it throws. */
async function whileWithdrawn<Result>(
  store: MergeStore,
  ids: string[],
  work: () => Promise<Result>,
): Promise<Result> {
  for (const stage of STAGES) await releaseClaims(store, stage, { all: false, only: ids });
  const rows = await selectSubjects(store, ids)
    .select('id')
    .where(unindexed('state'), '=', 'pending')
    .execute();
  const move = (from: string, state: string): Promise<unknown> =>
    updateSubjects(
      store,
      rows.map(({ id }) => id),
    )
      .set({ state })
      .where(unindexed('state'), '=', from)
      .execute();
  await move('pending', 'not-started');
  try {
    return await work();
  } catch (error) {
    await move('not-started', 'pending');
    throw error;
  }
}

/** The target first: after a crash between the two, rolling back again sets the ledger right. */
export async function rollback(target: Target, ids: string[]): Promise<MergeRollback> {
  const { store, binding } = target;
  const { removed, unlinked } = await whileWithdrawn(store, ids, async () => {
    await checkSubjects(target, ids);
    return removeSubjects(target, ids);
  });
  await transact(store.db, async (db) => {
    const inside = { ...store, db };
    await updateSubjects(inside, ids)
      .set({ ...pendingAt('serialize'), state: 'not-started', snapshot: null, completed_at: null })
      .execute();
    await clearHolds(inside, ids);
    await deleteSnapshots(inside, ids);
    // Going over these again has their rows wait for the link, as they would have at first.
    for (const some of slices([...new Set(unlinked)], IDS_PER_STATEMENT)) {
      const completed = updateSubjects(inside, some).where(unindexed('state'), '=', 'completed');
      if (!binding.shape.pushed)
        await completed.set(pendingAt('serialize')).where('purged', '>', 0).execute();
      await completed.set(pendingAt('create')).execute();
    }
  });
  return { subjects: ids.length, removed, unlinked: unlinked.length };
}
