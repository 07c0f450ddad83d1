import { hasCode } from '@sluiceway/core';
import { classifySqlError, isTransientSqlError, selectExactIn } from '@sluiceway/sql';
import { halves, sameList } from '../collections.js';
import type { Hold } from '../ledger/held.js';
import type { BoundModel } from '../plan/binding.js';
import { keyIn, valuesIn } from '../records/keys.js';
import type { SourceRecord } from '../records/source-record.js';
import { reasonOf } from '../storage/statements.js';
import type { Target } from './creation.js';
import type { Draft } from './draft.js';
import { describeValues } from './match.js';

/** Throws an error that any record would have met, so that an outage sets none aside. */
export function rethrowUnlessBad(error: unknown): void {
  if (hasCode(error, 'COLUMN_UNKNOWN')) return;
  const kind = classifySqlError(error);
  if (isTransientSqlError(error) || kind === 'schema' || kind === 'permission') throw error;
}

export function setAside(record: SourceRecord, error: unknown): Hold {
  rethrowUnlessBad(error);
  return { kind: 'set-aside', record, reason: reasonOf(error), fails: false };
}

/** Tries the items together, and halves them until each bad one stands alone. */
export async function bisect<Item>(
  items: Item[],
  attempt: (items: Item[]) => Promise<void>,
  onBad: (item: Item, error: unknown) => unknown,
): Promise<void> {
  if (items.length === 0) return;
  try {
    await attempt(items);
  } catch (error) {
    rethrowUnlessBad(error);
    if (items.length === 1) await onBad(items[0] as Item, error);
    else for (const half of halves(items)) await bisect(half, attempt, onBad);
  }
}

/** What becomes of a draft that the target refused. Drivers do not all name a collision's value. */
export async function explainRefusal(
  { db }: Target,
  { target, key }: BoundModel,
  { record, row, missing }: Draft,
  error: unknown,
): Promise<Hold> {
  for (const { columns } of classifySqlError(error) === 'unique' && row ? target.uniqueKeys : []) {
    if (row === undefined || keyIn(row, columns) === undefined) continue;
    const found = await selectExactIn(db, target, columns, [valuesIn(row, columns)], { columns });
    if (found.length === 0) continue;
    const reason = `The target already has ${describeValues(target.name, columns, row)}; match on it or change it.`;
    return { kind: 'set-aside', record, reason, fails: sameList(columns, key) };
  }
  // A check may forbid the NULL that stands in for a reference, so it gets another try with them all.
  if (missing.length > 0) return { kind: 'waiting', record, awaits: [...missing] };
  return { kind: 'set-aside', record, reason: `${target.name}: ${reasonOf(error)}`, fails: false };
}
