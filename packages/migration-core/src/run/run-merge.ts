import type { Logger } from '@sluiceway/core';
import { pause } from '@sluiceway/core/internal';
import { isRedisOutage } from '@sluiceway/redis';
import { isTransientSqlError } from '@sluiceway/sql';
import { hasUnfinished, selectSubjects } from '../ledger/claims.js';
import { readSettings, readShape, STAGES, updateMerge } from '../ledger/merges.js';
import { encodeConsents, requestAgain, requestNew, requestSubjects } from '../ledger/requests.js';
import { readStatus } from '../ledger/status.js';
import type { MergeStatus } from '../ledger/types.js';
import { NOBODY } from '../records/keys.js';
import { listSubjects } from '../source/list-subjects.js';
import type { Prepared } from './prepare.js';
import { startWorkers, type Workers } from './start-workers.js';
import type { MergeRunOptions } from './types.js';

const PROGRESS_MS = 100;
// A status counts every subject, so a large merge is asked less often.
const IDLE_PER_STATUS = 30;

/** Requests what belongs to nobody, unless these very tables have been requested before. */
export async function requestIncluded({ store, source }: Prepared): Promise<void> {
  const included = source?.shape.models.filter(({ role }) => role === 'included') ?? [];
  if (included.length === 0) return;
  // Kept where a subject has its consents, and marked so that no table's name can pass for one.
  const consents = JSON.stringify(included.map(({ name }) => ({ table: name })));
  const known = await selectSubjects(store, [NOBODY]).select('consents').executeTakeFirst();
  if (known?.consents !== consents)
    await requestSubjects(store, [NOBODY], { stage: 'serialize', consents });
}

async function requestWork(
  prepared: Prepared,
  only: string[] | undefined,
  options: MergeRunOptions,
): Promise<void> {
  const { store, source } = prepared;
  const consents = encodeConsents(options.consents);
  const filter = { rollout: (await readSettings(store)).rollout, only };
  if (source && !(await hasUnfinished(store, filter))) await requestAgain(store, only);
  await requestIncluded(prepared);
  const chosen = only?.filter((id) => id !== NOBODY);
  if (chosen !== undefined && consents !== undefined) {
    return requestSubjects(store, chosen, { stage: source ? 'serialize' : 'create', consents });
  }
  if (source === undefined) return;
  // Where consent is asked for, only the subjects themselves can start their move.
  const asksConsent = source.shape.models.some((model) => model.consents.length > 0);
  if (chosen !== undefined) return requestNew(store, chosen);
  for await (const ids of asksConsent ? [] : listSubjects(source)) {
    if (options.signal?.aborted) return;
    await requestNew(store, ids);
  }
}

async function isOver(
  prepared: Prepared,
  workers: Workers,
  only: string[] | undefined,
): Promise<boolean> {
  const { state, rollout } = await readSettings(prepared.store);
  if (state === 'cancelled') return true;
  if (await hasUnfinished(prepared.store, { rollout, only })) return false;
  await workers.finish();
  return true;
}

export async function runMerge(
  prepared: Prepared,
  chosen: string[] | undefined,
  options: MergeRunOptions,
  logger: Logger,
): Promise<MergeStatus> {
  const { store } = prepared;
  const { signal, parallelism, onProgress } = options;
  const includes = (await readShape(store)).models.some(({ role }) => role === 'included');
  const only = chosen && includes ? [NOBODY, ...chosen] : chosen;
  const { state } = await readSettings(store);
  await updateMerge(store, {
    ...Object.fromEntries(STAGES.map((stage) => [`${stage}_parallelism`, parallelism])),
    state: state === 'cancelled' ? 'active' : undefined,
    started_at: Date.now(),
  });
  await requestWork(prepared, only, options);
  const workers = await startWorkers(prepared, options, logger, {
    only,
    takeOver: true,
    interrupt: signal,
  });
  try {
    for (let showAt = 0; !signal?.aborted; ) {
      const next = workers.nextProgress();
      try {
        if (await isOver(prepared, workers, only)) break;
        const startedAt = performance.now();
        if (onProgress !== undefined && startedAt >= showAt) {
          onProgress(await readStatus(store, only));
          showAt =
            startedAt + Math.max(PROGRESS_MS, (performance.now() - startedAt) * IDLE_PER_STATUS);
        }
      } catch (error) {
        // The workers log an outage, and carry on when it ends.
        if (!isTransientSqlError(error) && !isRedisOutage(error)) throw error;
        await pause(PROGRESS_MS, signal);
      }
      await next;
    }
  } finally {
    await workers.stop();
  }
  const status = await readStatus(store, only);
  onProgress?.(status);
  return status;
}
