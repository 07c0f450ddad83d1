import { countRecords } from '../events.js';
import { type Hold, storeHolds } from '../ledger/held.js';
import { type Part, readPages } from '../ledger/records.js';
import type { BoundModel } from '../plan/binding.js';
import { belongsTo, type Model } from '../plan/shape.js';
import { shownSubject } from '../records/keys.js';
import { among, reasonOf, transact, unindexed } from '../storage/statements.js';
import { rethrowUnlessBad } from './bad-records.js';
import type { Target } from './creation.js';
import { DELETED, type Entry, type IdMap, selectEntries, updateEntries } from './id-map.js';
import { keyRowOf } from './table-rows.js';

const ENTRIES_IN_MEMORY = 100_000;
export const GONE =
  "It has been deleted in the source, or is no longer in scope or this subject's.";

/**
 * The rows that were created for the subjects and whose keys `current` no longer gives. It is asked
 * again for each page of entries, so that memory stays bounded.
 */
export async function* findDeleted(
  map: IdMap,
  model: Model,
  subjects: readonly string[],
  current: () => AsyncIterable<readonly { key: string }[]>,
): AsyncGenerator<Entry[]> {
  const query = selectEntries(map)
    .where(
      among(
        map.db,
        'subject',
        subjects.filter((id) => belongsTo(model, id)),
      ),
    )
    .where(unindexed('model'), '=', model.name)
    .where('kind', '=', 'created')
    .where('digest', '<>', DELETED)
    .orderBy(unindexed('old_key'))
    .limit(ENTRIES_IN_MEMORY);
  for (let page = (await query.execute()) as Entry[]; page.length > 0; ) {
    const left = new Map(page.map((entry) => [entry.old_key, entry]));
    for await (const records of current()) for (const { key } of records) left.delete(key);
    if (left.size > 0) yield [...left.values()];
    if (page.length < ENTRIES_IN_MEMORY) return;
    page = (await query
      .where(unindexed('old_key'), '>', page.at(-1)?.old_key ?? '')
      .execute()) as Entry[];
  }
}

async function handleDeletion(target: Target, model: BoundModel, entry: Entry): Promise<void> {
  const { source } = target;
  await transact(target.app, async (trx) => {
    const map = { db: trx.withoutPlugins(), source };
    const { numUpdatedRows } = await updateEntries(map, model.name, [entry.old_key])
      .set({ digest: DELETED, unlinked: null })
      .where('digest', '=', entry.digest)
      .executeTakeFirst();
    if (numUpdatedRows === 0n) return;
    const key = keyRowOf(model.key, entry.new_key);
    await model.options.onDelete?.({ source, subject: shownSubject(entry.subject), trx, key });
  });
}

/** Hands the rows that have left the source to the model's handler, or reports them as drift. */
export async function handleDeletions(
  target: Target,
  model: BoundModel,
  subjects: readonly string[],
  parts: readonly Part[],
  stillOurs: () => Promise<ReadonlySet<string>>,
): Promise<void> {
  const current = (): ReturnType<typeof readPages> => readPages(target.store, parts);
  for await (const gone of findDeleted(target, model.source, subjects, current)) {
    // A subject that was requested again may have had these parts replaced while they were read.
    const ours = await stillOurs();
    const holds: Hold[] = [];
    for (const entry of gone.filter(({ subject }) => ours.has(subject))) {
      const record = { key: entry.old_key, values: {}, subject: entry.subject, shared: false };
      if (model.options.onDelete === undefined) {
        holds.push({ kind: 'drift', record, reason: GONE });
        continue;
      }
      await handleDeletion(target, model, entry).catch((error: unknown) => {
        rethrowUnlessBad(error);
        holds.push({
          kind: 'set-aside',
          record,
          reason: `onDelete threw: ${reasonOf(error)}`,
          fails: false,
        });
      });
    }
    await storeHolds(target.store, model.name, holds, []);
    countRecords(target.source, model.name, 'drift', holds.length);
  }
}
