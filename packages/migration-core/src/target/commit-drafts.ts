import type { Hold } from '../ledger/held.js';
import type { BoundModel } from '../plan/binding.js';
import type { SourceRecord } from '../records/source-record.js';
import { transact } from '../storage/statements.js';
import { bisect, explainRefusal, rethrowUnlessBad } from './bad-records.js';
import type { Creation } from './creation.js';
import type { Draft } from './draft.js';
import { type Entry, findEntries } from './id-map.js';
import { insertDrafts } from './insert-drafts.js';
import { findMatches, matchingRounds, personsAmong } from './match.js';
import { noteCommitted } from './settle.js';

/** Commits the drafts. Gives those that another worker turned out to have committed first. */
export async function commitDrafts(
  creation: Creation,
  model: BoundModel,
  drafts: Draft[],
  holds: Hold[],
): Promise<[SourceRecord, Entry][]> {
  const { target } = creation;
  const overtaken: [SourceRecord, Entry][] = [];
  const persons = await personsAmong(
    target,
    model,
    drafts.map(({ record }) => record),
  );
  const done = new Set<Draft>();
  const attempt = async (given: Draft[]): Promise<void> => {
    const some = done.size === 0 ? given : given.filter((draft) => !done.has(draft));
    if (some.length === 0) return;
    try {
      const entries = await transact(target.db, async (trx) =>
        insertDrafts(trx, target, model, some, await findMatches(trx, model, some, persons)),
      );
      noteCommitted(creation, model, entries);
      some.forEach(({ record, missing }, index) => {
        if (entries[index]?.unlinked)
          holds.push({ kind: 'unlinked', record, awaits: [...missing] });
      });
    } catch (error) {
      rethrowUnlessBad(error);
      const found = await findEntries(
        target,
        model.name,
        some.map(({ record }) => record.key),
      );
      if (found.size === 0) throw error;
      for (const draft of some) {
        const entry = found.get(draft.record.key);
        if (entry === undefined) continue;
        overtaken.push([draft.record, entry]);
        done.add(draft);
      }
      await attempt(some);
    }
  };
  for (const round of matchingRounds(model, drafts, persons)) {
    await bisect(round, attempt, async (draft, error) => {
      holds.push(await explainRefusal(target, model, draft, error));
    });
  }
  return overtaken;
}
