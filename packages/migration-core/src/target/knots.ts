import type { ExactRow, SqlHandle } from '@sluiceway/sql';
import { groupBy } from '../collections.js';
import { type HeldRecord, type Hold, readWaiting } from '../ledger/held.js';
import { siblingsOf } from '../ledger/persons.js';
import type { BoundModel } from '../plan/binding.js';
import { components } from '../plan/graph.js';
import type { SourceRecord } from '../records/source-record.js';
import { reasonOf, transact } from '../storage/statements.js';
import { allotKeys } from './allot-keys.js';
import { rethrowUnlessBad } from './bad-records.js';
import type { Creation } from './creation.js';
import { type Draft, type EntryFinder, finishDraft, linkRecord, referredKeys } from './draft.js';
import { type Entry, findEntries } from './id-map.js';
import { insertDrafts } from './insert-drafts.js';
import { findMatches, type Persons } from './match.js';
import { noteCommitted, settle } from './settle.js';
import { stillConsented } from './standing.js';
import { deferConstraints, newKeyOf } from './table-rows.js';

/** A waiting record of a model whose required references form a cycle. */
interface Member {
  model: BoundModel;
  record: SourceRecord;
  /** The rows that it requires and that have not moved. */
  needs: string[];
}

const nameOf = (model: string, key: string): string => `${model}\n${key}`;

/** The records, and the waiting records that they require, whoever's they are. */
async function gather(
  creation: Creation,
  first: BoundModel,
  records: SourceRecord[],
): Promise<Map<string, Member>> {
  const { target } = creation;
  const members = new Map<string, Member>();
  let found: HeldRecord[] = records.map((record) => ({ model: first.name, record }));
  while (found.length > 0) {
    const wanted: { space: string; key: string }[] = [];
    for (const [name, group] of groupBy(found, (held) => held.model)) {
      const model = target.binding.models.get(name) as BoundModel;
      const some = group.map(({ record }) => record);
      const moved = await findEntries(
        target,
        name,
        some.map(({ key }) => key),
      );
      for (const r of model.references)
        await creation.lookUp(r.space, referredKeys(r, some).keys());
      for (const record of some.filter(({ key }) => !moved.has(key))) {
        const required = linkRecord(model, record, creation).missing.filter(
          (m) => m.reference.required,
        );
        const needs = required.map(({ space, key }) => nameOf(space, key));
        members.set(nameOf(name, record.key), { model, record, needs });
        wanted.push(
          ...required.filter(({ reference }) => reference.parent?.cycle?.includes(first)),
        );
      }
    }
    found = [];
    const unseen = wanted.filter(({ space, key }) => !members.has(nameOf(space, key)));
    for (const [space, group] of groupBy(unseen, (item) => item.space)) {
      const held = await readWaiting(target.store, space, [
        ...new Set(group.map(({ key }) => key)),
      ]);
      found = found.concat(await stillConsented(target, held));
    }
  }
  return members;
}

/** Drafts the members as if all of them had moved. A key can come from a reference, hence the passes. */
async function draftTogether(
  trx: SqlHandle,
  creation: Creation,
  groups: Map<BoundModel, Member[]>,
  persons: Persons,
): Promise<{ model: BoundModel; drafts: Draft[]; matches: Map<Draft, ExactRow> }[]> {
  const allotted = new Map<Member, ExactRow>();
  const planned = new Map<string, Entry>();
  const plan = ({ model, record }: Member, row: ExactRow | undefined, newKey?: string): void => {
    const entry = {
      new_key: newKey ?? newKeyOf(model.key, row ?? {}),
      kind: row ? 'created' : 'skipped',
    };
    planned.set(nameOf(model.name, record.key), entry as Entry);
  };
  for (const [model, members] of groups) {
    for (const member of members) allotted.set(member, {});
    for (const column of model.generated) {
      const ids = await allotKeys(trx, model.target, column, members.length);
      for (const [index, member] of members.entries())
        (allotted.get(member) as ExactRow)[column] = ids[index] as string;
    }
    for (const member of members) {
      const own = allotted.get(member) as ExactRow;
      plan(member, own, model.key.every((name) => name in own) ? undefined : member.record.key);
    }
  }
  const finder: EntryFinder = {
    entry: (space, key) => planned.get(nameOf(space, key)) ?? creation.entry(space, key),
  };
  for (let pass = 0; ; pass++) {
    const result = [];
    for (const [model, members] of groups) {
      const drafts: Draft[] = [];
      for (const member of members) {
        const draft = await finishDraft(
          creation.target,
          model,
          linkRecord(model, member.record, finder),
        );
        drafts.push({ ...draft, row: draft.row && { ...draft.row, ...allotted.get(member) } });
      }
      const matches = await findMatches(
        trx,
        model,
        drafts,
        model.source.role === 'subject' ? persons : new Map(),
      );
      for (const [index, draft] of drafts.entries())
        plan(members[index] as Member, matches.get(draft) ?? draft.row);
      result.push({ model, drafts, matches });
    }
    if (pass === groups.size) return result;
  }
}

async function createTogether(
  creation: Creation,
  cycle: BoundModel[],
  members: Member[],
): Promise<void> {
  const { target } = creation;
  const byModel = groupBy(members, ({ model }) => model);
  const groups = new Map(
    cycle.flatMap((m) => (byModel.has(m) ? [[m, byModel.get(m) as Member[]]] : [])),
  );
  const persons = await siblingsOf(target.store, [
    ...new Set(members.map(({ record }) => record.subject)),
  ]);
  const written = await transact(target.db, async (trx) => {
    await deferConstraints(trx, (cycle[0] as BoundModel).target);
    const done = [];
    for (const { model, drafts, matches } of await draftTogether(trx, creation, groups, persons)) {
      done.push({
        model,
        drafts,
        entries: await insertDrafts(trx, target, model, drafts, matches),
      });
    }
    return done;
  });
  for (const { model, drafts, entries } of written) {
    noteCommitted(creation, model, entries);
    const holds = drafts
      .filter((_, index) => entries[index]?.unlinked)
      .map(({ record, missing }): Hold => ({ kind: 'unlinked', record, awaits: [...missing] }));
    await settle(
      creation,
      model,
      drafts.map(({ record }) => record),
      holds,
      true,
    );
  }
}

/**
 * Creates the waiting rows that wait only for each other, in one transaction, with their keys
 * allotted beforehand and their constraints deferred.
 */
export async function untieKnots(
  creation: Creation,
  model: BoundModel,
  waiting: SourceRecord[],
): Promise<void> {
  const cycle = model.cycle as BoundModel[];
  const members = await gather(creation, model, waiting);
  const neededBy = ({ needs }: Member): Member[] =>
    needs.flatMap((name) => members.get(name) ?? []);
  const possible = new Set<Member | undefined>();
  const knots = components(members.values(), neededBy).filter((knot) => {
    for (const member of knot) possible.add(member);
    if (knot.every(({ needs }) => needs.every((name) => possible.has(members.get(name)))))
      return true;
    for (const member of knot) possible.delete(member);
    return false;
  });
  if (knots.length === 0) return;
  if (await createTogether(creation, cycle, knots.flat()).then(() => true, rethrowUnlessBad))
    return;
  // One knot at a time, each after those that it needs, to find the bad ones.
  for (const knot of knots) {
    const inside = new Set(knot);
    if (!knot.flatMap(neededBy).every((member) => inside.has(member) || possible.has(member))) {
      for (const member of knot) possible.delete(member);
      continue;
    }
    try {
      await createTogether(creation, cycle, knot);
    } catch (error) {
      rethrowUnlessBad(error);
      for (const member of knot) possible.delete(member);
      await setKnotAside(creation, knot, error);
    }
  }
}

async function setKnotAside(creation: Creation, knot: Member[], error: unknown): Promise<void> {
  for (const [model, members] of groupBy(knot, (member) => member.model)) {
    const records = members.map(({ record }) => record);
    // Another worker may have been first, and then nothing is wrong.
    const moved = await findEntries(
      creation.target,
      model.name,
      records.map(({ key }) => key),
    );
    const bad = records.filter(({ key }) => !moved.has(key));
    const reason = `Its cycle of required references could not be created: ${reasonOf(error)}`;
    const holds = bad.map((record): Hold => ({ kind: 'set-aside', record, reason, fails: false }));
    await settle(creation, model, bad, holds, true);
  }
}
