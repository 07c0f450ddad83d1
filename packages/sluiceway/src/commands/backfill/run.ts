import type { Backfill, BackfillStatus } from '@sluiceway/backfill';
import { createKillswitch } from '@sluiceway/killswitch';
import { openRuntime, type RuntimeFlags } from '../../setup/open-runtime.js';
import { EXIT_FAILED, EXIT_INTERRUPTED, usageError } from '../../terminal/exit-status.js';
import { untilInterrupted } from '../../terminal/interrupt.js';
import { notice, print, printJson } from '../../terminal/output.js';
import { showProgress } from '../../terminal/progress.js';
import { type SettingFlags, settingsOf } from './flags.js';
import { loadBackfill } from './load-backfills.js';
import { printStatus, progressOf } from './report.js';

export interface RunFlags extends RuntimeFlags, SettingFlags {
  require: string;
  params?: unknown;
  restart?: boolean;
  dryRun?: boolean;
  json?: boolean;
}

async function tryOneBatch(
  backfill: Backfill,
  { params, batchSize, json }: RunFlags,
): Promise<void> {
  const { rows, durationMs } = await backfill.dryRun(params, { batchSize });
  if (json) printJson({ name: backfill.name, dryRun: true, rows: rows.length, durationMs });
  else
    print(`Dry run: ${rows.length} rows took ${Math.round(durationMs)} ms, and were rolled back.`);
}

async function work(
  backfill: Backfill,
  flags: RunFlags,
  signal: AbortSignal,
): Promise<BackfillStatus> {
  const runtime = await openRuntime(flags, 'embed');
  const display = flags.json ? undefined : showProgress();
  try {
    return await backfill.run({
      params: flags.params,
      restart: flags.restart,
      settings: settingsOf(flags),
      engine: runtime.engine,
      use: runtime.embedded ? [] : [createKillswitch(runtime.redis).middleware],
      signal,
      onProgress: (status) => display?.update(progressOf(status)),
    });
  } finally {
    display?.end();
    await runtime.close();
  }
}

export async function runBackfill(name: string, flags: RunFlags): Promise<void> {
  // The file may open its own connection from this.
  if (flags.redis !== undefined) process.env.REDIS_URL = flags.redis;
  const backfill = await loadBackfill(flags.require, name);
  if (backfill.name !== name)
    throw usageError(`Run it by its name, ${backfill.name}, with --params.`);
  try {
    if (flags.dryRun) return await tryOneBatch(backfill, flags);
    const status = await untilInterrupted((signal) => work(backfill, flags, signal));
    await printStatus(backfill.admin, status, flags.json);
    if (status.state === 'completed' && !status.callbackDue) return;
    const hasEnded = status.state === 'failed' || status.state === 'cancelled';
    process.exitCode = hasEnded ? EXIT_FAILED : EXIT_INTERRUPTED;
    if (status.state !== 'cancelled')
      notice('Not finished. The same command carries on from here.');
  } finally {
    await backfill.close();
  }
}
