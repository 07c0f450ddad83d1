import { quote } from '@sluiceway/core/internal';
import { countRecords } from '../events.js';
import { idsOf, type Subject, settleSubjects } from '../ledger/claims.js';
import { clearHolds } from '../ledger/held.js';
import { newToken } from '../ledger/merges.js';
import {
  deleteSnapshots,
  ensureStatistics,
  sharedPart,
  storeSingly,
  writeSnapshot,
} from '../ledger/records.js';
import { pendingAt } from '../ledger/requests.js';
import { allowedBy, modelOf } from '../plan/shape.js';
import { NOBODY } from '../records/keys.js';
import type { Shift } from '../run/shift.js';
import { retrying } from '../storage/statements.js';
import { readSubjects, type Source } from './read-subjects.js';

/** Copies the subjects' rows from the source to the ledger, and passes them on to be created. */
export async function serializeSubjects(
  source: Source,
  shift: Shift,
  subjects: Subject[],
  consents: string[],
): Promise<void> {
  const { store, token, signal } = shift;
  const { shape, name } = source;
  const consented = allowedBy(consents, modelOf(shape, shape.subject).consents);
  const wanted = subjects.filter(({ id }) => consented || id === NOBODY);
  if (wanted.length < subjects.length) {
    const refused = subjects.filter(({ id }) => id !== NOBODY);
    await settleSubjects(
      store,
      token,
      refused,
      { state: 'not-started', snapshot: null },
      async (inside, settled) => {
        await deleteSnapshots(inside, idsOf(settled));
        await clearHolds(inside, idsOf(settled));
      },
    );
  }
  for (const { id } of shift.hooks.freeze ? wanted : []) {
    signal.throwIfAborted();
    if (id !== NOBODY) await shift.hooks.freeze?.({ source: name, subject: id });
  }
  const snapshot = newToken();
  const writer = writeSnapshot(store, snapshot);
  const found = new Set([NOBODY]);
  await readSubjects(source, idsOf(wanted), consents, {
    async owned(model, records): Promise<void> {
      signal.throwIfAborted();
      if (model.role === 'subject') for (const { subject } of records) found.add(subject);
      await writer.add(model.name, records);
      countRecords(name, model.name, 'serialized', records.length);
    },
    shared: (model, records, columns, keys) =>
      retrying(() =>
        storeSingly(
          store,
          records.map((record, index) => {
            const part = sharedPart(model.name, columns, keys[index] as string);
            return { part, model: model.name, record };
          }),
        ),
      ),
  });
  await writer.flush();
  await ensureStatistics(store, wanted.length);
  // One that has moved before and is gone now goes on, to have its rows reported as deleted.
  const present = wanted.filter(({ id, hasCompleted }) => found.has(id) || hasCompleted);
  const values = { ...pendingAt('create'), snapshot, purged: 0 };
  await settleSubjects(store, token, present, values, (inside, ours) =>
    deleteSnapshots(inside, idsOf(ours), snapshot),
  );
  const absent = wanted.filter((subject) => !present.includes(subject));
  await shift.fail(absent, `The source's ${quote(shape.subject)} has no such row in scope.`);
}
