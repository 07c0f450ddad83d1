import { checkInteger, checkOptions } from '@sluiceway/core/internal';
import { readParams } from './params.js';
import { openSession, type Plan } from './plan.js';
import { MAX_BATCH_SIZE } from './settings.js';
import type { Cursor } from './sources/reader.js';
import type { BackfillDryRun } from './types.js';
import { batchLimit } from './work/pacing.js';
import { processPage } from './work/process-page.js';

export async function dryRun(
  plan: Plan,
  given: unknown,
  options: { batchSize?: number },
): Promise<BackfillDryRun<unknown>> {
  checkOptions(options, `${plan.owner}: dryRun`, ['batchSize']);
  const { batchSize = batchLimit({ size: plan.firstBatchSize }, plan.settings) } = options;
  const limit = checkInteger(batchSize, `${plan.owner}: batchSize`, 1, MAX_BATCH_SIZE);
  const session = await openSession(plan, (await readParams(plan, given)).value);
  try {
    // The first parents of a nested source may have no rows.
    for (let after: Cursor; ; ) {
      const read = await session.reader.prepare({ after, limit });
      const trx = await session.db.app.startTransaction().execute();
      try {
        const startedAt = performance.now();
        const page = await read(trx);
        await processPage(session, page, {
          trx,
          signal: new AbortController().signal,
          dryRun: true,
        });
        if (page.rows.length > 0 || page.done)
          return { rows: page.rows, durationMs: performance.now() - startedAt };
        after = page.cursor;
      } finally {
        await trx.rollback().execute();
      }
    }
  } finally {
    await session.reader.close();
  }
}
