import { checkName, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import { groupBy } from '../collections.js';
import { subjectIdOf } from '../records/keys.js';
import { among, transact } from '../storage/statements.js';
import { selectSubjects } from './claims.js';
import { listMerges } from './merges.js';
import { readSubjectStatus } from './progress.js';
import { announceRequests, applyRequest, encodeConsents, firstStage } from './requests.js';
import { type LedgerStore, MERGES, type MergeStore, SUBJECTS } from './store.js';
import type { MergePersonRequest, MergePersonStatus, MergeSubjectState } from './types.js';

/** The same person, as a subject of some source. */
export interface Sibling {
  person: string;
  source: string;
  model: string;
  id: string;
}

export async function requestPerson(
  storeOf: (name: string) => Promise<MergeStore>,
  person: string,
  request: MergePersonRequest,
): Promise<void> {
  checkName(person, 'requestPerson: person');
  checkOptions(request, 'requestPerson', ['subjects', 'consents']);
  const consents = encodeConsents(request.consents);
  const parts = await Promise.all(
    Object.entries(request.subjects ?? {})
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(async ([name, id]) => {
        const store = await storeOf(name);
        return { store, id: subjectIdOf(id), stage: await firstStage(store), count: 0 };
      }),
  );
  if (parts[0] === undefined) {
    const fix = "give the person's id in each source, by the source's name";
    throw invalidSetting('requestPerson: subjects', request.subjects, fix);
  }
  await transact(parts[0].store.db, async (db) => {
    for (const part of parts) {
      const { store, id, stage } = part;
      part.count = await applyRequest({ ...store, db }, [id], { stage, consents, person });
    }
    // One round for all of them, so that the person gets each message once.
    const rows = await db
      .selectFrom(SUBJECTS)
      .select('round')
      .where('person', '=', person)
      .execute();
    const round = Math.max(...rows.map((row) => Number(row.round)));
    await db.updateTable(SUBJECTS).set({ round }).where('person', '=', person).execute();
  });
  for (const { store, count } of parts) announceRequests(store, count);
}

function listSiblings({ db }: LedgerStore, persons: readonly string[]): Promise<Sibling[]> {
  return db
    .selectFrom(`${SUBJECTS} as s`)
    .innerJoin(`${MERGES} as m`, 'm.id', 's.merge_id')
    .select(['s.person', 'm.name as source', 'm.subject_table as model', 's.id'])
    .where(among(db, 's.person', persons))
    .orderBy('m.name')
    .execute() as Promise<Sibling[]>;
}

/** For each of the subjects that is a known person: that person's subjects in every source. */
export async function siblingsOf(
  store: MergeStore,
  ids: readonly string[],
): Promise<Map<string, Sibling[]>> {
  const rows = await selectSubjects(store, ids)
    .select(['id', 'person'])
    .where('person', '<>', '')
    .execute();
  if (rows.length === 0) return new Map();
  const siblings = await listSiblings(
    store,
    rows.map((row) => row.person),
  );
  const byPerson = groupBy(siblings, (sibling) => sibling.person);
  return new Map(rows.map((row) => [row.id, byPerson.get(row.person) ?? []]));
}

export async function readPerson(
  ledger: LedgerStore | undefined,
  person: string,
): Promise<MergePersonStatus> {
  checkName(person, 'person');
  const sources: MergePersonStatus['sources'] = [];
  for (const { source, id } of ledger ? await listSiblings(ledger, [person]) : []) {
    const [store] = await listMerges(ledger as LedgerStore, source);
    sources.push(await readSubjectStatus(store as MergeStore, id));
  }
  const states = new Set(sources.map(({ state }) => state));
  let state: MergeSubjectState =
    states.size > 1 ? 'in-progress' : (sources[0]?.state ?? 'not-started');
  if (states.has('failed')) state = 'failed';
  return { person, state, sources };
}
