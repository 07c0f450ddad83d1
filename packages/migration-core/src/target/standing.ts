import { selectSubjects } from '../ledger/claims.js';
import type { HeldRecord } from '../ledger/held.js';
import { allowedBy } from '../plan/shape.js';
import { SHARED } from '../records/keys.js';
import type { Target } from './creation.js';

/** A held record whose subject, as of now, still wants it to move, with that subject's consents. */
export interface Consented extends HeldRecord {
  consents: string;
}

export async function stillConsented(
  { store, binding }: Target,
  held: HeldRecord[],
): Promise<Consented[]> {
  const ids = [...new Set(held.map(({ record }) => record.subject))];
  const rows = await selectSubjects(store, ids).select(['id', 'state', 'consents']).execute();
  const consentsOf = new Map<string, string>(
    rows.filter(({ state }) => state !== 'not-started').map((row) => [row.id, row.consents]),
  );
  return held.flatMap((item) => {
    const model = binding.models.get(item.model);
    // Such a row is in the target already, and only lacks a link.
    if (model !== undefined && item.record.subject === SHARED) return [{ ...item, consents: '[]' }];
    const consents = consentsOf.get(item.record.subject);
    if (model === undefined || consents === undefined) return [];
    return allowedBy(JSON.parse(consents), model.source.consents) ? [{ ...item, consents }] : [];
  });
}
