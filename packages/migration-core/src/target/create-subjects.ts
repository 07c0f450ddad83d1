import { groupBy } from '../collections.js';
import { mergeEvents } from '../events.js';
import { idsOf, type Subject, settleSubjects, stillClaimed } from '../ledger/claims.js';
import { clearHolds } from '../ledger/held.js';
import { recordMessages } from '../ledger/messages.js';
import { listParts, readPages, SHARED_SNAPSHOT } from '../ledger/records.js';
import type { BoundModel } from '../plan/binding.js';
import { allowedBy, modelOf } from '../plan/shape.js';
import { decodeValues, keyOf, NOBODY } from '../records/keys.js';
import type { Shift } from '../run/shift.js';

import { createRecords } from './create-records.js';
import { Creation, type Target } from './creation.js';
import { handleDeletions } from './deletions.js';
import { findEntries } from './id-map.js';
import { sweep } from './sweep.js';

async function complete(shift: Shift, subjects: Subject[]): Promise<void> {
  const { store, token, hooks } = shift;
  const now = Date.now();
  const values = { state: 'completed', completed_at: now, attempts: 0, error: null };
  const completed = await settleSubjects(store, token, subjects, values, (inside, settled) =>
    recordMessages(inside, hooks, 'completed', settled),
  );
  for (const { id, requestedAt } of mergeEvents.completed.hasSubscribers ? completed : []) {
    const durationMs = Math.max(now - requestedAt, 0);
    if (id !== NOBODY)
      mergeEvents.completed.publish({ merge: store.name, subject: id, durationMs });
  }
}

/** Writes the subjects' records from the ledger to the target, model by model and page by page. */
export async function createSubjects(
  target: Target,
  shift: Shift,
  subjects: Subject[],
  consents: string[],
): Promise<void> {
  const { store, binding } = target;
  const { shape } = binding;
  // A claim ends with any new request, so the consents of a subject that is still ours are current.
  const mayMove = (model: BoundModel): boolean => allowedBy(consents, model.source.consents);
  const ids = idsOf(subjects);
  const stillOurs = (): Promise<Set<string>> => stillClaimed(store, shift.token, ids);
  await clearHolds(store, ids);
  if (!allowedBy(consents, modelOf(shape, shape.subject).consents) && !ids.includes(NOBODY)) {
    await settleSubjects(store, shift.token, subjects, {
      stage: 'serialize',
      state: 'not-started',
    });
    return;
  }
  const known = await findEntries(
    target,
    shape.subject,
    ids.map((id) => keyOf(decodeValues(id))),
  );
  const creation = new Creation(target, consents, known.size > 0 || ids.includes(NOBODY));
  const own = (await listParts(store, subjects)).filter(
    (part) => part.snapshot !== SHARED_SNAPSHOT,
  );
  const parts = groupBy(own, (part) => part.model);
  const models = [...binding.models.values()].filter(mayMove);
  const done: string[] = [];
  for (const model of models) {
    let current = { model: model.name, subject: NOBODY, rows: 0 };
    for await (const page of readPages(store, parts.get(model.name) ?? [])) {
      await shift.waitWhileHeld();
      const ours = await stillOurs();
      if (ours.size === 0) return;
      const records = page.filter(
        ({ subject }) => ours.has(subject) && !creation.stopped.has(subject),
      );
      creation.trim();
      await createRecords(creation, model, records, false);
      if (creation.hasWoken) await sweep(target, shift.signal);
      creation.hasWoken = false;
      const subject = page.at(-1)?.subject ?? NOBODY;
      const rows = page.length - page.findIndex((record) => record.subject === subject);
      current = {
        ...current,
        subject,
        rows: rows + (current.subject === subject ? current.rows : 0),
      };
      shift.progress = { done, current };
    }
    done.push(model.name);
    shift.progress = { done };
  }
  // Pushed records come in instalments, so their absence means nothing.
  for (const model of creation.isRepeat && !shape.pushed ? models.toReversed() : []) {
    await handleDeletions(target, model, ids, parts.get(model.name) ?? [], stillOurs);
  }
  shift.signal.throwIfAborted();
  for (const [reason, group] of groupBy(subjects, ({ id }) => creation.failures.get(id))) {
    await (reason === undefined ? complete(shift, group) : shift.fail(group, reason));
  }
}
