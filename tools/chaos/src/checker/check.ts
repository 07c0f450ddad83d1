// The checker imports nothing of the product: it reads the history, and the servers directly.
import type { Place, SqlLayout } from '../rig/databases.js';
import type { FaultKind } from '../schedule.js';
import type { Evidence, Findings, Violation } from './evidence.js';
import { checkBatches, checkChains } from './groups.js';
import { checkIds, checkJobs, checkRetries } from './jobs.js';
import { checkRates, checkSlots } from './limits.js';
import { checkBackfills, checkMerge } from './rows.js';

/** Of anything not listed here, one is enough. */
const LEAST: Record<string, number> = {
  'acknowledged jobs': 30,
  'parked jobs': 5,
  'sliding-window spends': 10,
  'token-bucket spends': 10,
  'fixed-window spends': 10,
  'merged rows': 50,
};

export const combine = (all: Findings[]): Findings => ({
  violations: all.flatMap(({ violations }) => violations),
  counts: Object.assign({}, ...all.map(({ counts }) => counts)),
});

/** The work that only Redis knows of. */
export const checkQueuedWork = (evidence: Evidence): Findings =>
  combine([checkJobs, checkBatches, checkChains].map((check) => check(evidence)));

export const checkRows = async (evidence: Evidence, sql: SqlLayout<Place>): Promise<Findings> =>
  combine([await checkBackfills(evidence, sql), await checkMerge(evidence, sql)]);

/** What must never happen, at any time. */
export function checkConduct(evidence: Evidence): Findings {
  const crashes = evidence
    .all('crash')
    .map(({ detail }): Violation => ({ guarantee: 'process', detail }));
  return combine([
    { violations: crashes, counts: {} },
    ...[checkRetries, checkIds, checkSlots, checkRates].map((check) => check(evidence)),
  ]);
}

export function countFaults(evidence: Evidence, kinds: FaultKind[]): Findings['counts'] {
  const faults = evidence.all('fault');
  return Object.fromEntries(
    kinds.map((kind) => [kind, faults.filter((fault) => fault.kind === kind).length]),
  );
}

/** A run in which a fault never struck, or a check had little to look at, proves nothing. */
export function checkCoverage(counts: Findings['counts']): Violation[] {
  return Object.entries(counts)
    .filter(([name, count]) => count < (LEAST[name] ?? 1))
    .map(([name, count]) => ({
      guarantee: 'coverage',
      detail: `Too little happened: ${name} is ${count}, and should be at least ${LEAST[name] ?? 1}.`,
    }));
}
