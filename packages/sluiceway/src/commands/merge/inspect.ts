import { hasCode } from '@sluiceway/core';
import type { Merge, MergeControls, MergeRollback } from '@sluiceway/migration-core';
import { EXIT_FAILED } from '../../terminal/exit-status.js';
import { print, printJson, printTable } from '../../terminal/output.js';
import { type MergeFlags, required } from './flags.js';
import { withControls, withLedger, withMerge } from './open.js';
import {
  printModels,
  printPlan,
  printProblems,
  printReport,
  printVerification,
  reportOf,
} from './report.js';

export async function planMerge(flags: MergeFlags): Promise<void> {
  required(flags, 'source');
  const plan = await withMerge({ name: 'plan', ...flags }, {}, (merge) =>
    merge.plan({ only: flags.only }),
  );
  (flags.json ? printJson : printPlan)(plan);
}

async function listMerges(flags: MergeFlags): Promise<void> {
  const merges = await withLedger(flags, (ledger) => ledger.list());
  if (flags.json) return printJson(merges);
  printTable(
    ['Merge', 'State', 'Subjects', 'Completed', 'Failed'],
    merges.map(({ name, state, subjects }) => [
      name,
      state,
      subjects.total,
      subjects.completed,
      subjects.failed,
    ]),
  );
}

async function showSubjects(merge: MergeControls, ids: string[], json: boolean): Promise<void> {
  const kinds = ['failed', 'set-aside', 'waiting', 'unlinked', 'drift'] as const;
  const subjects = [];
  for (const id of ids) {
    subjects.push({
      ...(await merge.subject(id)),
      problems: await merge.problems({ kinds, subjects: [id] }),
    });
  }
  if (json) return printJson(subjects);
  for (const { id, state, stages, models, problems } of subjects) {
    print(`Subject ${id}: ${state} (serialize ${stages.serialize}, create ${stages.create})`);
    printModels(models);
    printProblems(problems);
  }
}

export function showStatus(flags: MergeFlags): Promise<void> {
  if (flags.name === undefined && flags.only === undefined) return listMerges(flags);
  return withControls(flags, async (merge) => {
    if (flags.only !== undefined) return showSubjects(merge, flags.only, flags.json === true);
    (flags.json ? printJson : printReport)(await reportOf(merge, await merge.status()));
  });
}

export async function verifyMerge(flags: MergeFlags): Promise<void> {
  required(flags, 'target');
  const result = await withMerge(flags, { migrateLedger: false }, (merge) =>
    merge.verify({ only: flags.only }),
  );
  (flags.json ? printJson : printVerification)(result);
  if (!result.ok) process.exitCode = EXIT_FAILED;
}

export async function rollBackMerge(flags: MergeFlags): Promise<void> {
  required(flags, 'target');
  const only = required(flags, 'only');
  const rollBack = (merge: Merge): Promise<MergeRollback> => merge.rollback(only);
  const result = await withMerge(flags, { migrateLedger: false }, rollBack).catch(
    (error: unknown) => {
      // The id map knows what was created, so a lost ledger can be made again from the source.
      const isLost = hasCode(error, 'MERGE_UNKNOWN', 'DATABASE_NOT_FOUND');
      if (!isLost || flags.source === undefined) throw error;
      return withMerge(flags, {}, (merge) => merge.prepare().then(() => rollBack(merge)));
    },
  );
  if (flags.json) return printJson(result);
  print(`Subjects rolled back: ${result.subjects}. References unlinked: ${result.unlinked}.`);
  printTable(['Table', 'Removed'], Object.entries(result.removed));
}
