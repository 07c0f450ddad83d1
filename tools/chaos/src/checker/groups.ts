import type { EntryOf } from '../history.js';
import { type Evidence, type Findings, groupBy, type Violation } from './evidence.js';

/** Which callbacks must run, and which must not. */
function expectedCallbacks(filled: EntryOf<'batch-filled'> | undefined): [string[], string[]] {
  // Its creator was interrupted, or never heard the last answer.
  if (filled === undefined) return [['complete'], []];
  return filled.isDoomed
    ? [['complete', 'death'], ['success']]
    : [['complete', 'success'], ['death']];
}

/** Each callback that is due is enqueued once, and not before the members have ended. */
export function checkBatches(evidence: Evidence): Findings {
  const callbacks = groupBy(evidence.all('callback'), ({ batch, kind }) => `${batch} ${kind}`);
  const fillings = new Map(evidence.all('batch-filled').map((entry) => [entry.batch, entry]));
  const ends = groupBy(evidence.all('done'), ({ id }) => id);
  const violations: Violation[] = [];
  const report = (detail: string, isUnfinished = false): void =>
    void violations.push({ guarantee: 'callbacks', detail, isUnfinished });

  for (const [callback, runs] of callbacks) {
    if (evidence.isEnqueuedTwice(runs)) report(`Callback ${callback} was enqueued twice.`);
  }
  const batches = evidence.all('batch-opened').filter(({ from }) => !evidence.excusesWork(from));
  for (const { batch } of batches) {
    const filled = fillings.get(batch);
    const firstRun = (kind: string): number | undefined =>
      callbacks.get(`${batch} ${kind}`)?.[0]?.at;
    const [due, barred] = expectedCallbacks(filled);
    for (const kind of due) {
      if (firstRun(kind) === undefined) report(`Callback ${batch} ${kind} never ran.`, true);
    }
    for (const kind of barred) {
      if (firstRun(kind) !== undefined) report(`Callback ${batch} ${kind} should not have run.`);
    }
    const overAt = Math.min(firstRun('complete') ?? Infinity, firstRun('success') ?? Infinity);
    const late = filled?.members.find((id) => (ends.get(id)?.[0]?.at ?? Infinity) > overAt);
    if (late !== undefined) report(`Batch ${batch} called back before its member ${late} ended.`);
  }
  return { violations, counts: { batches: batches.length } };
}

/** A chained job completes, and only once it has processed every item. */
export function checkChains(evidence: Evidence): Findings {
  const items = groupBy(evidence.all('chain-item'), ({ chain }) => chain);
  const completions = groupBy(evidence.all('chain-completed'), ({ chain }) => chain);
  const chains = evidence
    .all('chain-acknowledged')
    .filter(({ from }) => !evidence.excusesWork(from));
  const violations = chains.flatMap(({ chain, size }): Violation[] => {
    const completedAt = completions.get(chain)?.[0]?.at;
    const before = (items.get(chain) ?? []).filter(({ at }) => at < (completedAt ?? Infinity));
    const count = new Set(before.map(({ item }) => item)).size;
    const isUnfinished = completedAt === undefined;
    if (count === size && !isUnfinished) return [];
    const detail = `${chain} ${isUnfinished ? 'stopped' : 'completed'} at ${count} of ${size} items.`;
    return [{ guarantee: 'chains', detail, isUnfinished }];
  });
  return { violations, counts: { 'chained runs': chains.length } };
}
