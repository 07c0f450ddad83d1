import type { MergeHooks } from '../definition/types.js';
import { selectSubjects } from '../ledger/claims.js';
import { recordMessages } from '../ledger/messages.js';
import { addSubjects, updateSubjects } from '../ledger/requests.js';
import { MERGES, type MergeStore } from '../ledger/store.js';
import { transact } from '../storage/statements.js';
import { listSubjects } from './list-subjects.js';
import type { SourcePlan } from './queries.js';

async function inviteAmong(
  store: MergeStore,
  hooks: MergeHooks,
  ids: string[],
  most: number,
): Promise<string[]> {
  // Rounds that are started at the same moment take turns, and so invite different subjects.
  await store.db.updateTable(MERGES).set({ id: store.id }).where('name', '=', store.name).execute();
  const known = await selectSubjects(store, ids).select(['id', 'state', 'invited_at']).execute();
  const taken = new Set(
    known
      .filter((row) => row.state !== 'not-started' || row.invited_at !== null)
      .map((row) => row.id),
  );
  const invited = ids.filter((id) => !taken.has(id)).slice(0, most);
  await addSubjects(store, invited);
  await updateSubjects(store, invited).set({ invited_at: Date.now() }).execute();
  await recordMessages(
    store,
    hooks,
    'invited',
    invited.map((id) => ({ id, person: null, round: 0 })),
  );
  return invited;
}

/** Invites the next subjects in the order of their ids. An invitation admits them to the rollout. */
export async function inviteSubjects(
  source: SourcePlan,
  store: MergeStore,
  hooks: MergeHooks,
  size: number,
): Promise<string[]> {
  const invited: string[] = [];
  for await (const ids of listSubjects(source)) {
    const most = size - invited.length;
    invited.push(
      ...(await transact(store.db, (db) => inviteAmong({ ...store, db }, hooks, ids, most))),
    );
    if (invited.length === size) break;
  }
  return invited;
}
