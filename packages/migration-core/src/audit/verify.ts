import { groupBy } from '../collections.js';
import { listUnmoved } from '../ledger/held.js';
import { listParts, readPages } from '../ledger/records.js';
import { SUBJECTS } from '../ledger/store.js';
import type { BoundModel } from '../plan/binding.js';
import { allowedBy, type Model } from '../plan/shape.js';
import { NOBODY } from '../records/keys.js';
import { digestOf, type SourceRecord } from '../records/source-record.js';
import { type RecordSink, readSubjects, type Source } from '../source/read-subjects.js';
import { among, type StoredRow } from '../storage/statements.js';
import type { Target } from '../target/creation.js';
import { findDeleted } from '../target/deletions.js';
import { findEntries } from '../target/id-map.js';
import { compareRecords } from './compare-records.js';
import { Findings } from './findings.js';
import type { MergeVerification } from './types.js';

const SUBJECTS_AT_ONCE = 200;
const nameOf = (model: string, key: string): string => `${model}\n${key}`;

/** Compares subjects who have the same consents. */
class Verifier {
  readonly #target: Target;
  readonly #findings: Findings;
  /** Shared rows that have been compared, since many subjects lead to the same ones. */
  readonly #seen = { ledger: new Set<string>(), source: new Set<string>() };

  constructor(target: Target, findings: Findings) {
    this.#target = target;
    this.#findings = findings;
  }

  #isNew(where: 'ledger' | 'source', model: string, { shared, key }: SourceRecord): boolean {
    const seen = this.#seen[where];
    return !shared || (!seen.has(nameOf(model, key)) && Boolean(seen.add(nameOf(model, key))));
  }

  async againstLedger(
    subjects: StoredRow[],
    models: BoundModel[],
    held: Set<string>,
    reportChanges: boolean,
  ): Promise<void> {
    const target = this.#target;
    const parts = await listParts(target.store, subjects as { id: string; snapshot: string }[]);
    for (const model of models) {
      for await (const page of readPages(
        target.store,
        parts.filter((p) => p.model === model.name),
      )) {
        const entries = await findEntries(
          target,
          model.name,
          page.map(({ key }) => key),
        );
        const records = page.filter((record) => {
          const entry = entries.get(record.key);
          if (entry === undefined && held.has(nameOf(model.name, record.key))) {
            this.#findings.count(model.name, 'held');
            return false;
          }
          if (
            reportChanges &&
            entry?.kind === 'created' &&
            entry.digest !== digestOf(record.values)
          ) {
            this.#findings.add('changed', model.name, record, 'it has changed since it moved');
          }
          // A shared row is created only when a row that needs it is.
          return (
            !(record.shared && entry === undefined) && this.#isNew('ledger', model.name, record)
          );
        });
        await compareRecords(target, this.#findings, model, records, entries);
      }
    }
  }

  async againstSource(
    source: Source,
    subjects: StoredRow[],
    models: BoundModel[],
    held: Set<string>,
  ): Promise<void> {
    const target = this.#target;
    const findings = this.#findings;
    const purged = new Set(subjects.filter((row) => Number(row.purged) > 0).map((row) => row.id));
    const keys = new Map(models.map(({ name }) => [name, [] as { key: string }[]]));
    const compare = async ({ name }: Model, page: SourceRecord[]): Promise<void> => {
      const records = page.filter((record) => this.#isNew('source', name, record));
      const entries = await findEntries(
        target,
        name,
        records.map(({ key }) => key),
      );
      for (const record of records) {
        const entry = entries.get(record.key);
        if (!record.shared) keys.get(name)?.push({ key: record.key });
        if (entry === undefined && !record.shared && !held.has(nameOf(name, record.key))) {
          findings.add('added', name, record, 'it is in the source, and has not moved');
        } else if (entry?.kind === 'created' && entry.digest !== digestOf(record.values)) {
          findings.add('changed', name, record, 'it has changed in the source since it moved');
        }
      }
      // With their records gone from the ledger, the source is all that says what these should be.
      const unchecked = records.filter(
        (r) => purged.has(r.subject) && entries.has(r.key) && this.#isNew('ledger', name, r),
      );
      await compareRecords(
        target,
        findings,
        target.binding.models.get(name) as BoundModel,
        unchecked,
        entries,
      );
    };
    const sink: RecordSink = { owned: compare, shared: compare };
    const ids = subjects.map((row) => row.id);
    await readSubjects(source, ids, JSON.parse(subjects[0]?.consents), sink);
    for (const { name, source: model } of models) {
      const current = async function* (): AsyncGenerator<{ key: string }[]> {
        yield keys.get(name) ?? [];
      };
      for await (const gone of findDeleted(target, model, ids, current)) {
        for (const { old_key: key, new_key: targetKey, subject } of gone) {
          findings.add('deleted', name, { key, subject }, 'it is gone from the source', {
            targetKey,
          });
        }
      }
    }
  }
}

/** Compares every completed subject, or those of `only`. It writes nothing. */
export async function verify(
  target: Target,
  source: Source | undefined,
  only: readonly string[] | undefined,
  limit: number,
): Promise<MergeVerification> {
  const { store, binding } = target;
  const findings = new Findings(binding.models.keys(), limit);
  const verifier = new Verifier(target, findings);
  let query = store.db
    .selectFrom(SUBJECTS)
    .select(['id', 'snapshot', 'consents', 'purged'])
    .where('state', '=', 'completed')
    .where('stage', '=', 'create')
    .where('merge_id', '=', store.id)
    .orderBy('id')
    .limit(SUBJECTS_AT_ONCE);
  if (only !== undefined) query = query.where(among(store.db, 'id', only));
  let count = 0;
  for (let page = await query.execute(); page.length > 0; ) {
    for (const subjects of groupBy(page, (row) =>
      row.id === NOBODY ? NOBODY : row.consents,
    ).values()) {
      const consents = JSON.parse(subjects[0]?.consents);
      const models = [...binding.models.values()].filter((m) =>
        allowedBy(consents, m.source.consents),
      );
      const unmoved = await listUnmoved(
        store,
        subjects.map((row) => row.id),
      );
      const held = new Set(unmoved.map(({ model, key }) => nameOf(model, key)));
      await verifier.againstLedger(subjects, models, held, source === undefined);
      if (source !== undefined) await verifier.againstSource(source, subjects, models, held);
    }
    count += page.filter(({ id }) => id !== NOBODY).length;
    page = await query.where('id', '>', page.at(-1)?.id).execute();
  }
  return findings.report(count);
}
