import { groupBy } from '../collections.js';
import { listAwaited, readReady, storeHolds } from '../ledger/held.js';
import type { BoundModel } from '../plan/binding.js';
import { createRecords } from './create-records.js';
import { Creation, inTurn, type Target } from './creation.js';
import { wakeIfMoved } from './settle.js';
import { stillConsented } from './standing.js';

/** Takes up the held records that are ready, and those that they make ready in turn. */
export function sweep(target: Target, signal?: AbortSignal): Promise<void> {
  const { store, binding } = target;
  return inTurn(target, 'sweep', async () => {
    while (!signal?.aborted) {
      const ready = await readReady(store);
      if (ready.length === 0) return;
      const wanted = await stillConsented(target, ready);
      const kept = new Set(wanted.map(({ record }) => record));
      const withdrawn = ready.filter(({ record }) => !kept.has(record));
      for (const [model, group] of groupBy(withdrawn, (held) => held.model)) {
        await storeHolds(
          store,
          model,
          [],
          group.map(({ record }) => record.key),
        );
      }
      for (const [consents, own] of groupBy(wanted, (held) => held.consents)) {
        const creation = new Creation(target, JSON.parse(consents), false);
        for (const [name, group] of groupBy(own, (held) => held.model)) {
          const model = binding.models.get(name) as BoundModel;
          await createRecords(
            creation,
            model,
            group.map(({ record }) => record),
            true,
          );
        }
      }
    }
  });
}

/** Checks every held record against the id map, for a wake-up that died with its worker. */
export async function sweepAll(target: Target, signal?: AbortSignal): Promise<void> {
  for await (const awaited of listAwaited(target.store)) {
    if (signal?.aborted) return;
    await wakeIfMoved(target, awaited);
  }
  await sweep(target, signal);
}
