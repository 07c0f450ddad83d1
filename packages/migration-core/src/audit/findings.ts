import { quote } from '@sluiceway/core/internal';
import { shownSubject } from '../records/keys.js';
import type { MergeDifference, MergeVerification } from './types.js';

const DRIFT: readonly MergeDifference['kind'][] = ['added', 'changed', 'deleted'];

/** Counts every difference, and keeps the first ones. */
export class Findings {
  readonly #limit: number;
  readonly #models = new Map<string, MergeVerification['models'][number]>();
  readonly #faults = { count: 0, first: [] as MergeDifference[] };
  readonly #drift = { count: 0, first: [] as MergeDifference[] };

  constructor(models: Iterable<string>, limit: number) {
    this.#limit = limit;
    for (const model of models) this.#models.set(model, { model, expected: 0, found: 0, held: 0 });
  }

  count(model: string, what: 'expected' | 'found' | 'held'): void {
    (this.#models.get(model) as MergeVerification['models'][number])[what]++;
  }

  add(
    kind: MergeDifference['kind'],
    model: string,
    record: { key: string; subject: string },
    detail: string,
    place: Pick<MergeDifference, 'targetKey' | 'column'> = {},
  ): void {
    const list = DRIFT.includes(kind) ? this.#drift : this.#faults;
    if (list.count++ >= this.#limit) return;
    const inTarget =
      place.targetKey === undefined ? '' : ` (${quote(place.targetKey)} in the target)`;
    const message = `${model} ${quote(record.key)}${inTarget}: ${detail}.`;
    list.first.push({
      kind,
      model,
      subject: shownSubject(record.subject),
      key: record.key,
      ...place,
      message,
    });
  }

  report(subjects: number): MergeVerification {
    return {
      ok: this.#faults.count === 0,
      subjects,
      models: [...this.#models.values()],
      faultCount: this.#faults.count,
      driftCount: this.#drift.count,
      faults: this.#faults.first,
      drift: this.#drift.first,
    };
  }
}
