import type { ExactRow } from '@sluiceway/sql';
import { countRecords } from '../events.js';
import type { Hold } from '../ledger/held.js';
import type { BoundModel } from '../plan/binding.js';
import { SHARED, shownSubject } from '../records/keys.js';
import { digestOf, type SourceRecord } from '../records/source-record.js';
import { reasonOf, transact } from '../storage/statements.js';
import { bisect, setAside } from './bad-records.js';
import type { Creation } from './creation.js';
import { convertRow, type Draft, finishDraft, isBlocked, linkRecord, unlinkedOf } from './draft.js';
import { type Entry, updateEntries } from './id-map.js';
import { type Link, linkRows } from './link-rows.js';
import { keyRowOf } from './table-rows.js';

const CHANGED = 'It has changed in the source since it moved.';

/** Calls the model's handler once for each change: in the transaction that stores the new digest. */
async function handleChange(
  creation: Creation,
  model: BoundModel,
  linked: Draft,
  entry: Entry,
): Promise<Hold[]> {
  const { target } = creation;
  const { record } = linked;
  if (isBlocked(linked)) return [{ kind: 'waiting', record, awaits: [...linked.missing] }];
  const draft = await finishDraft(target, model, linked);
  const { row } = draft;
  if (row === undefined) return [{ kind: 'drift', record, reason: CHANGED }];
  const subject = record.shared ? SHARED : record.subject;
  await transact(target.app, async (trx) => {
    const map = { db: trx.withoutPlugins(), source: target.source };
    const { numUpdatedRows } = await updateEntries(map, model.name, [record.key])
      .set({ digest: digestOf(record.values), unlinked: unlinkedOf(draft), subject })
      .where('digest', '=', entry.digest)
      .executeTakeFirst();
    if (numUpdatedRows === 0n) return;
    const key = keyRowOf(model.key, entry.new_key);
    const context = { source: target.source, subject: shownSubject(subject), trx, key };
    await model.options.onChange?.({ ...row }, context);
  });
  return draft.missing.length > 0 ? [{ kind: 'unlinked', record, awaits: [...draft.missing] }] : [];
}

/** Links what can be linked in rows that have moved already, and deals with those that changed. */
export async function revisit(
  creation: Creation,
  model: BoundModel,
  moved: [SourceRecord, Entry][],
): Promise<Hold[]> {
  const { target } = creation;
  const holds: Hold[] = [];
  const links: (Link & { draft: Draft })[] = [];
  for (const [record, entry] of moved) {
    const changed = entry.kind === 'created' && entry.digest !== digestOf(record.values);
    if (!changed && entry.unlinked === null) continue;
    try {
      const draft = linkRecord(model, record, creation);
      if (changed && model.options.onChange !== undefined) {
        holds.push(...(await handleChange(creation, model, draft, entry)));
        continue;
      }
      if (changed) holds.push({ kind: 'drift', record, reason: CHANGED });
      if (entry.unlinked === null || draft.row === undefined) continue;
      const names: string[] = JSON.parse(entry.unlinked);
      const missing = draft.missing.filter(({ reference }) => names.includes(reference.name));
      const references = model.references.filter(
        (r) => names.includes(r.name) && !missing.some(({ reference }) => reference === r),
      );
      const written = references.flatMap((reference) => reference.written);
      const row: ExactRow = Object.fromEntries(
        written.map((name) => [name, draft.row?.[name] ?? null]),
      );
      const left = { ...draft, missing };
      links.push({
        entry,
        references,
        row: convertRow(model, row),
        unlinked: unlinkedOf(left),
        draft: left,
      });
    } catch (error) {
      holds.push(setAside(record, error));
    }
  }
  const failed = new Set<Link>();
  const ready = links.filter(({ references }) => references.length > 0);
  await bisect(
    ready,
    (some) => transact(target.db, (trx) => linkRows(trx, target.source, model, some)),
    (link, error) => {
      failed.add(link);
      const reason = `It was created, but a reference could not be filled in: ${reasonOf(error)}`;
      holds.push({ kind: 'set-aside', record: link.draft.record, reason, fails: false });
    },
  );
  countRecords(target.source, model.name, 'linked', ready.length - failed.size);
  for (const link of links) {
    const { record, missing } = link.draft;
    if (missing.length > 0 && !failed.has(link))
      holds.push({ kind: 'unlinked', record, awaits: [...missing] });
  }
  return holds;
}
