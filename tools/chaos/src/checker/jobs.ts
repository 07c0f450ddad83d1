import type { EntryOf } from '../history.js';
import { type Evidence, type Findings, groupBy, type Violation } from './evidence.js';

/** Every job that was acknowledged, or seen to be parked, ran to its end. */
export function checkJobs(evidence: Evidence): Findings {
  const done = new Set(evidence.all('done').map(({ id }) => id));
  const owed = (type: 'acknowledged' | 'parked'): Set<string> =>
    new Set(
      evidence
        .all(type)
        .filter(({ from, at }) => !evidence.excusesWork(from, at))
        .map(({ id }) => id),
    );
  const [acknowledged, parked] = [owed('acknowledged'), owed('parked')];
  const violations = [...new Set([...acknowledged, ...parked])]
    .filter((id) => !done.has(id))
    .map((id): Violation => {
      const [guarantee, fate] = parked.has(id)
        ? (['parking', 'was parked'] as const)
        : (['jobs', 'was acknowledged'] as const);
      return { guarantee, detail: `Job ${id} ${fate} and never finished.`, isUnfinished: true };
    });
  return {
    violations,
    counts: { 'acknowledged jobs': acknowledged.size, 'parked jobs': parked.size },
  };
}

/**
 * Parked jobs that a failover can have left to their fallback time. Either it lost a wake-up and its
 * fetch, and the run that began anyway used up the job's turn; or it lost the job's place in line,
 * and the worker was cut off between parking the job and checking that place.
 */
export function leftToFallback(evidence: Evidence): string[] {
  const starts = groupBy(evidence.all('started'), ({ id }) => id);
  const failovers = evidence.all('loss').filter(({ from }) => from > 0);
  const ranAcross = ({ id, at }: EntryOf<'parked'>): boolean =>
    failovers.some((loss) => at < loss.at && starts.get(id)?.some((run) => run.at > loss.from));
  const joinedDuring = ({ askedAt, at }: EntryOf<'parked'>): boolean =>
    failovers.some((loss) => askedAt < loss.at && at > loss.from);
  const left = evidence.all('parked').filter((each) => ranAcross(each) || joinedDuring(each));
  return [...new Set(left.map(({ id }) => id))];
}

/** Only a failure of the job's own code spends a retry. */
export function checkRetries(evidence: Evidence): Findings {
  const failures = groupBy(evidence.all('failed'), ({ id }) => id);
  const retried = evidence.all('started').filter(({ attempt }) => attempt > 1);
  const violations = retried
    .filter(({ id, attempt }) => attempt > 1 + (failures.get(id)?.length ?? 0))
    .map(
      ({ id, name, attempt }): Violation => ({
        guarantee: 'retries',
        detail: `${name} ${id} reached attempt ${attempt} after ${failures.get(id)?.length ?? 0} failures.`,
      }),
    );
  return { violations, counts: { retries: retried.length } };
}

// A backfill's lane takes its id again each time that it is needed.
const REUSED_ID = /^backfill-.*-lane-\d+$/;

/** An id is enqueued once: by callers who repeat themselves, ticks, chains and callbacks alike. */
export function checkIds(evidence: Evidence): Findings {
  const starts = evidence.all('started').filter(({ id }) => !REUSED_ID.test(id));
  const violations: Violation[] = [];
  for (const [id, runs] of groupBy(starts, (start) => start.id)) {
    if (!evidence.isEnqueuedTwice(runs)) continue;
    violations.push({ guarantee: 'ids', detail: `${runs[0]?.name} ${id} was enqueued twice.` });
  }
  const ticks = starts.filter(({ name }) => name === 'Tick').length;
  const repeats = starts.filter(({ id }) => id.startsWith('repeat')).length;
  return { violations, counts: { ticks, 'repeated ids': repeats } };
}
