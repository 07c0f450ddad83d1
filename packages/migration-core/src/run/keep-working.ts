import { hasCode, type Logger } from '@sluiceway/core';
import { pause } from '@sluiceway/core/internal';
import { isRedisOutage } from '@sluiceway/redis';
import { isTransientSqlError } from '@sluiceway/sql';
import type { Prepared } from './prepare.js';
import { requestIncluded } from './run-merge.js';
import { startWorkers } from './start-workers.js';
import type { MergeWorker, MergeWorkOptions } from './types.js';

const WAIT_MS = 500;

const awaitsOtherSide = (error: unknown): boolean =>
  hasCode(error, 'MERGE_UNKNOWN', 'LEDGER_NOT_MIGRATED');

/** Starts the workers now or, if the ledger needs the other side first, as soon as it can. */
export async function keepWorking(
  prepare: () => Promise<Prepared>,
  options: MergeWorkOptions,
  logger: Logger,
): Promise<MergeWorker> {
  const start = async (): Promise<MergeWorker> => {
    const prepared = await prepare();
    await requestIncluded(prepared);
    return startWorkers(prepared, options, logger);
  };
  try {
    return await start();
  } catch (err) {
    if (!awaitsOtherSide(err)) throw err;
    logger.warn({ err }, 'The merge waits for its other side');
  }
  const stopping = new AbortController();
  const started = (async (): Promise<MergeWorker | undefined> => {
    for (let last = ''; ; ) {
      await pause(WAIT_MS, stopping.signal);
      if (stopping.signal.aborted) return undefined;
      try {
        return await start();
      } catch (err) {
        const expected = awaitsOtherSide(err) || isTransientSqlError(err) || isRedisOutage(err);
        if (!expected && String(err) !== last) logger.error({ err }, 'The merge cannot start');
        last = String(err);
      }
    }
  })();
  return {
    async stop(): Promise<void> {
      stopping.abort();
      await (await started)?.stop();
    },
  };
}
