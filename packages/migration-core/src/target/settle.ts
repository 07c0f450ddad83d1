import { groupBy } from '../collections.js';
import { countRecords } from '../events.js';
import { type Awaited, type Hold, storeHolds, wake } from '../ledger/held.js';
import type { BoundModel } from '../plan/binding.js';
import { keyIn } from '../records/keys.js';
import type { SourceRecord } from '../records/source-record.js';
import type { Creation, Target } from './creation.js';
import { type Entry, findEntries } from './id-map.js';

/** Takes note of entries that have been committed. */
export function noteCommitted(creation: Creation, model: BoundModel, entries: Entry[]): void {
  const counts = { created: 0, matched: 0, skipped: 0, alias: 0, extra: 0 };
  for (const entry of entries) {
    if (model.isReferredTo) creation.remember(entry);
    if (entry.origin === null) counts[entry.kind]++;
  }
  for (const outcome of ['created', 'matched', 'skipped'] as const) {
    countRecords(creation.target.source, model.name, outcome, counts[outcome]);
  }
}

/** Wakes the records that await any of these rows, if it has moved. Gives whether there were any. */
export async function wakeIfMoved(target: Target, awaited: readonly Awaited[]): Promise<boolean> {
  let woke = false;
  for (const [space, group] of groupBy(awaited, (item) => item.space)) {
    const found = await findEntries(target, space, [...new Set(group.map(({ key }) => key))]);
    if (await wake(target.store, space, [...found.keys()])) woke = true;
  }
  return woke;
}

/**
 * Brings the ledger up to date after a commit. Whoever commits a row then looks for its waiters,
 * and whoever stores a waiter then looks for its row, so one of the two always sees the other.
 */
export async function settle(
  creation: Creation,
  model: BoundModel,
  records: SourceRecord[],
  holds: Hold[],
  replace: boolean,
): Promise<void> {
  const { target } = creation;
  const { store } = target;
  const unmoved = new Set<SourceRecord>();
  for (const hold of holds) {
    const { record } = hold;
    // One that had moved before, and is held for a change, wakes its waiters through their own look.
    if (hold.kind === 'waiting' || hold.kind === 'set-aside') unmoved.add(record);
    if (hold.kind !== 'set-aside' || record.shared) continue;
    if (model.source.role === 'subject') creation.stopped.add(record.subject);
    const fails = hold.fails || model.source.role === 'subject';
    if (fails && !creation.failures.has(record.subject))
      creation.failures.set(record.subject, hold.reason);
  }
  if (model.isReferredTo) {
    const moved = records.filter((record) => !unmoved.has(record));
    const woke = [
      await wake(
        store,
        model.name,
        moved.map(({ key }) => key),
      ),
    ];
    for (const { space, from } of model.aliases) {
      const keys = moved.flatMap(({ values }) => keyIn(values, from) ?? []);
      woke.push(await wake(store, space, keys));
    }
    if (woke.includes(true)) creation.hasWoken = true;
  }
  // Only now, so that a crash before this leaves the records ready to wake their waiters again.
  await storeHolds(store, model.name, holds, replace ? records.map(({ key }) => key) : []);
  const awaited = holds.flatMap((hold) => ('awaits' in hold ? hold.awaits : []));
  if (await wakeIfMoved(target, awaited)) creation.hasWoken = true;
  for (const [kind, group] of groupBy(holds, (hold) => hold.kind)) {
    if (kind !== 'unlinked') countRecords(target.source, model.name, kind, group.length);
  }
}
