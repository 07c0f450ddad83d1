import { quote } from '@sluiceway/core/internal';
import type {
  MergeControls,
  MergeModelProgress,
  MergePlan,
  MergeProblem,
  MergeStatus,
  MergeVerification,
} from '@sluiceway/migration-core';
import { print, printTable } from '../../terminal/output.js';
import { formatDuration, type Progress } from '../../terminal/progress.js';

const PROBLEMS_SHOWN = 20;

export interface Report extends MergeStatus {
  models: MergeModelProgress[];
  problems: MergeProblem[];
}

const count = (value: number): string => value.toLocaleString('en-US');

export function progressOf({ subjects, percent, state, hold, etaMs }: MergeStatus): Progress {
  const parts = [`${count(subjects.completed)} of ${count(subjects.total)} subjects`];
  if (subjects.failed > 0) parts.push(`${count(subjects.failed)} failed`);
  if (state === 'paused') parts.push('paused');
  if (hold !== undefined && !hold.startsWith('No worker')) parts.push(`holding: ${hold}`);
  return {
    fraction: subjects.total === 0 ? undefined : percent / 100,
    text: parts.join(', '),
    etaMs,
  };
}

export async function reportOf(
  merge: MergeControls,
  status: MergeStatus,
  subjects?: string[],
): Promise<Report> {
  const problems = await merge.problems({ subjects });
  const drift = await merge.problems({ subjects, kinds: ['drift'] });
  return { ...status, models: await merge.models(), problems: [...problems, ...drift] };
}

export function printProblems(problems: MergeProblem[]): void {
  for (const { kind, subject, model, key, reason } of problems.slice(0, PROBLEMS_SHOWN)) {
    const whose = subject === undefined ? 'nobody' : `subject ${quote(subject)}`;
    print(
      `${kind}: ${model === undefined ? whose : `${model} ${quote(key)} of ${whose}`}: ${reason}`,
    );
  }
  if (problems.length > PROBLEMS_SHOWN) print('There are more; see them with --json or --only.');
}

export function printModels(models: MergeModelProgress[]): void {
  if (models.length === 0) return;
  printTable(
    ['Model', 'Records', 'Moved', 'Waiting', 'Set aside'],
    models.map(({ model, total, moved, waiting, setAside }) => [
      model,
      total,
      moved,
      waiting,
      setAside,
    ]),
  );
}

export function printReport(report: Report): void {
  const { name, state, subjects, stages, records, rollout, hold, etaMs } = report;
  const eta = etaMs === undefined ? '' : `, ETA ${formatDuration(etaMs)}`;
  print(
    `${name}: ${state}, ${count(subjects.completed)} of ${count(subjects.total)} subjects completed${eta}`,
  );
  if (hold !== undefined) print(`Holding: ${hold}`);
  print();
  printTable(
    ['Stage', 'Not started', 'Pending', 'In progress', 'Completed', 'Failed'],
    Object.entries(stages).map(([stage, s]) => [
      stage,
      s.notStarted,
      s.pending,
      s.inProgress,
      s.completed,
      s.failed,
    ]),
  );
  print();
  printModels(report.models);
  const notes: [number, string][] = [
    [rollout.excluded, `subjects are outside the rollout of ${rollout.percent}%`],
    [records.waiting, 'records wait for a row that has not moved'],
    [records.unlinked, 'records have a reference to fill in once its row has moved'],
    [records.drift, 'records have changed or gone in the source since they moved'],
    [records.setAside, 'records are set aside'],
  ];
  for (const [number, text] of notes) if (number > 0) print(`${count(number)} ${text}.`);
  printProblems(report.problems);
  if (subjects.failed + records.setAside > 0)
    print('After a fix, use `merge retry` and run again.');
}

export function printPlan({ subjects, subjectTable, models, leftBehind }: MergePlan): void {
  print(`${count(subjects)} subjects of ${subjectTable} would move. Nothing has been written.`);
  print();
  printTable(
    ['Model', 'Rows', 'Role', 'Keys', 'Owned through'],
    models.map((m) => [m.model, m.rows, m.role, m.keys ?? '', m.ownedThrough.join(', else ')]),
  );
  print();
  for (const { model, references, consents, match } of models) {
    for (const reference of references) print(`Refers: ${reference}`);
    if (consents.length > 0) print(`Consent: ${model} needs ${consents.join(', ')}`);
    if (match.length > 0) print(`Matched: ${model} on ${match.join(', ')}`);
  }
  if (leftBehind.length > 0) print(`Left behind: ${leftBehind.join(', ')}`);
}

export function printVerification(result: MergeVerification): void {
  printTable(
    ['Model', 'Expected', 'Found', 'Held'],
    result.models.map(({ model, expected, found, held }) => [model, expected, found, held]),
  );
  for (const { kind, message } of result.faults) print(`fault (${kind}): ${message}`);
  for (const { kind, message } of result.drift) print(`drift (${kind}): ${message}`);
  const { subjects, faultCount, driftCount } = result;
  print(
    `Verified ${count(subjects)} subjects. Faults: ${count(faultCount)}. Drift: ${count(driftCount)}.`,
  );
}
