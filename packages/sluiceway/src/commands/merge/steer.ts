import type { MergeControls } from '@sluiceway/migration-core';
import { usageError } from '../../terminal/exit-status.js';
import { print, printJson } from '../../terminal/output.js';
import { type MergeFlags, required } from './flags.js';
import { withControls, withMerge } from './open.js';

export interface SetFlags extends MergeFlags {
  rollout?: number;
  allow?: string[];
  disallow?: string[];
  serializeParallelism?: number;
  createParallelism?: number;
}

function tell(flags: MergeFlags, result: object, line: string): void {
  if (flags.json) printJson(result);
  else print(line);
}

export function steer(
  flags: MergeFlags,
  change: (merge: MergeControls) => Promise<void>,
): Promise<void> {
  return withControls(flags, async (merge) => {
    await change(merge);
    const status = await merge.status();
    const { serialize, create } = status.stages;
    const pace = `rollout ${status.rollout.percent}%, parallelism ${serialize.parallelism} and ${create.parallelism}`;
    tell(flags, status, `${status.name}: ${status.state}; ${pace}`);
  });
}

export function setPace(flags: SetFlags): Promise<void> {
  const { rollout, allow, disallow, parallelism } = flags;
  const { serializeParallelism: serialize = parallelism, createParallelism: create = parallelism } =
    flags;
  if ([rollout, allow, disallow, serialize, create].every((value) => value === undefined)) {
    throw usageError('Nothing to set; pass a flag such as --rollout 10 or --parallelism 4.');
  }
  return steer(flags, async (merge) => {
    if (rollout !== undefined) await merge.setRollout(rollout);
    if (allow !== undefined) await merge.allow(allow);
    if (disallow !== undefined) await merge.disallow(disallow);
    if (serialize !== undefined) await merge.setParallelism('serialize', serialize);
    if (create !== undefined) await merge.setParallelism('create', create);
  });
}

export function requestMerge(flags: MergeFlags): Promise<void> {
  const only = required(flags, 'only');
  return steer(flags, (merge) => merge.request(only, { consents: flags.consent }));
}

export async function retryMerge(flags: MergeFlags): Promise<void> {
  const retried = await withControls(flags, (merge) => merge.retry(flags.only));
  tell(
    flags,
    { retried },
    `Subjects put back to pending: ${retried}. A run or a worker takes them up.`,
  );
}

export async function purgeMerge(flags: MergeFlags & { olderThan?: string }): Promise<void> {
  const { only: subjects, olderThan } = flags;
  const purged = await withControls(flags, (merge) => merge.purge({ subjects, olderThan }));
  tell(flags, { purged }, `Subjects purged from the ledger: ${purged}.`);
}

export async function inviteRound(flags: MergeFlags & { size: number }): Promise<void> {
  required(flags, 'source');
  await withMerge(flags, {}, async (merge, definition) => {
    const invited = await merge.invite(flags.size);
    const messages = definition?.hooks?.onInvited
      ? 'A worker sends their messages.'
      : 'They get no message, since no --config with hooks.onInvited was given.';
    tell(flags, { invited }, `Subjects invited: ${invited.length}. ${messages}`);
  });
}
