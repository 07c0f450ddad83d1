import type { Backfill } from '@sluiceway/backfill';
import { quote } from '@sluiceway/core/internal';
import { findExports, loadModule } from '../../setup/load-module.js';
import { usageError } from '../../terminal/exit-status.js';

function isBackfill(value: unknown): value is Backfill {
  return typeof (value as Partial<Backfill> | null)?.assertFinished === 'function';
}

/** The backfills that a file exports, by themselves or in its `createJobs` instance. */
export async function loadBackfills(file: string): Promise<Backfill[]> {
  const exports = await loadModule(file, '--require');
  const listsJobs = (value: unknown): value is { definitions: unknown[] } =>
    Array.isArray((value as { definitions?: unknown } | null)?.definitions);
  const listed = findExports(exports, listsJobs).flatMap((jobs) =>
    jobs.definitions.filter(isBackfill),
  );
  const backfills = [...new Set([...findExports(exports, isBackfill), ...listed])];
  if (backfills.length > 0) return backfills;
  throw usageError(
    `--require ${quote(file)} exports no backfill; export what defineBackfill gives.`,
  );
}

/** `id` is a backfill's name, or the id of one of its runs. */
export async function loadBackfill(file: string, id: string): Promise<Backfill> {
  const backfills = await loadBackfills(file);
  const named = (name: string): Backfill | undefined =>
    backfills.find((each) => each.name === name);
  const backfill = named(id) ?? named(id.replace(/@[\da-f]+$/, ''));
  if (backfill !== undefined) return backfill;
  const names = backfills.map(({ name }) => quote(name)).join(', ');
  throw usageError(`${quote(file)} has no backfill ${quote(id)}; use one of ${names}.`);
}
