import { quote } from '@sluiceway/core/internal';
import { groupBy } from '../collections.js';
import type { Hold } from '../ledger/held.js';
import { assignParts, readParts, sharedPart } from '../ledger/records.js';
import type { BoundModel, BoundReference } from '../plan/binding.js';
import { allowedBy } from '../plan/shape.js';
import type { SourceRecord } from '../records/source-record.js';
import { setAside } from './bad-records.js';
import { commitDrafts } from './commit-drafts.js';
import { type Creation, inTurn } from './creation.js';
import { type Draft, finishDraft, isBlocked, linkRecord, referredKeys } from './draft.js';
import { type Entry, findEntries } from './id-map.js';
import { untieKnots } from './knots.js';
import { matchFirst } from './match-first.js';
import { revisit } from './revisit.js';
import { settle } from './settle.js';

const pulledName = (space: string, key: string): string => `${space}\n${key}`;

/** Creates the shared rows with these keys, from the copies in the ledger. */
async function pullShared(
  creation: Creation,
  { space, to }: BoundReference,
  parent: BoundModel,
  needed: [string, SourceRecord][],
): Promise<void> {
  const { store, binding } = creation.target;
  const parts = needed.map(([key]) => sharedPart(parent.name, to, key));
  const stored = await readParts(store, parts);
  const names = new Map<SourceRecord, string>();
  // Otherwise its absence can be on purpose, or it can still be pushed.
  const mustExist =
    parent.source.role === 'shared' && !parent.source.scoped && !binding.shape.pushed;
  needed.forEach(([key, referrer], index) => {
    const record = stored.get(parts[index] as string)?.[0];
    const reason = `The source has no ${space} ${quote(key)}.`;
    const absent = { kind: 'set-aside', record: referrer, reason, fails: false } as const;
    creation.pulled.set(
      pulledName(space, key),
      record === undefined && mustExist ? absent : undefined,
    );
    if (record !== undefined)
      names.set({ ...record, subject: referrer.subject }, pulledName(space, key));
  });
  for (const hold of await createRecords(creation, parent, [...names.keys()], true)) {
    if (hold.kind === 'set-aside') creation.pulled.set(names.get(hold.record) as string, hold);
  }
  await creation.lookUp(
    space,
    needed.map(([key]) => key),
  );
  for (const [subject, group] of groupBy(
    binding.shape.pushed ? needed : [],
    ([, r]) => r.subject,
  )) {
    await assignParts(
      store,
      group.map(([key]) => sharedPart(parent.name, to, key)),
      subject,
    );
  }
}

/** Makes sure that `creation` knows every row referred to that has moved or can be made to. */
async function resolveReferences(
  creation: Creation,
  model: BoundModel,
  records: SourceRecord[],
): Promise<void> {
  for (const reference of model.references) {
    const { space, parent } = reference;
    const keys = referredKeys(reference, records);
    await creation.lookUp(space, keys.keys());
    if (!parent?.source.shareable || !allowedBy(creation.consents, parent.source.consents))
      continue;
    const needed = [...keys].filter(([key]) => {
      const entry = creation.entry(space, key);
      const unfinished = entry === undefined || entry.unlinked !== null || creation.isRepeat;
      return unfinished && !creation.pulled.has(pulledName(space, key));
    });
    if (needed.length === 0) continue;
    const pull = (): Promise<void> => pullShared(creation, reference, parent, needed);
    if (creation.isPulling) await pull();
    else {
      creation.isPulling = true;
      await inTurn(creation.target, 'shared', pull).finally(() => {
        creation.isPulling = false;
      });
    }
  }
}

/** A record shares the fate of a bad shared row that it cannot do without. */
function holdFor(creation: Creation, draft: Draft): Hold | undefined {
  const { record, missing } = draft;
  for (const { reference, space, key } of missing) {
    const bad = creation.pulled.get(pulledName(space, key));
    if (bad === undefined || !(reference.required || bad.fails)) continue;
    return { ...bad, record, reason: `It needs ${space} ${quote(key)}. ${bad.reason}` };
  }
  return isBlocked(draft) ? { kind: 'waiting', record, awaits: [...missing] } : undefined;
}

/**
 * Takes each record as far as it can go now, and gives the holds that it has stored for the rest.
 * It is safe to repeat. `seenBefore` is for records that may be held, or in the id map, already.
 */
export async function createRecords(
  creation: Creation,
  model: BoundModel,
  records: SourceRecord[],
  seenBefore: boolean,
): Promise<Hold[]> {
  if (records.length === 0) return [];
  const { target } = creation;
  // On a first run nothing is looked up: should a row be there after all, its entry will clash.
  const keys = seenBefore || creation.isRepeat ? records.map(({ key }) => key) : [];
  const existing = await findEntries(target, model.name, keys);
  for (const entry of await matchFirst(creation, model, records, existing))
    existing.set(entry.old_key, entry);
  if (model.isReferredTo) for (const entry of existing.values()) creation.remember(entry);
  const linkable = (record: SourceRecord): boolean => existing.get(record.key)?.kind !== 'matched';
  await resolveReferences(
    creation,
    model,
    existing.size === 0 ? records : records.filter(linkable),
  );
  const holds: Hold[] = [];
  const drafts: Draft[] = [];
  const moved: [SourceRecord, Entry][] = [];
  for (const record of records) {
    const entry = existing.get(record.key);
    if (entry !== undefined) {
      moved.push([record, entry]);
      continue;
    }
    try {
      const linked = linkRecord(model, record, creation);
      const hold = holdFor(creation, linked);
      if (hold !== undefined) {
        holds.push(hold);
        continue;
      }
      const draft = finishDraft(target, model, linked);
      drafts.push(draft instanceof Promise ? await draft : draft);
    } catch (error) {
      holds.push(setAside(record, error));
    }
  }
  const overtaken = await commitDrafts(creation, model, drafts, holds);
  for (const hold of await revisit(creation, model, moved.concat(overtaken))) holds.push(hold);
  await settle(creation, model, records, holds, seenBefore);
  if (model.cycle !== undefined) {
    const waiting = holds.filter(({ kind }) => kind === 'waiting').map(({ record }) => record);
    await untieKnots(creation, model, waiting);
  }
  return holds;
}
