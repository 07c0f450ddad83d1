import type { BackfillAdmin, BackfillStatus } from '@sluiceway/backfill';
import { print, printJson, printTable } from '../../terminal/output.js';
import { formatDuration, type Progress } from '../../terminal/progress.js';

const FAILED_ROWS_SHOWN = 100;

const figure = (value: number): string => Math.round(value).toLocaleString('en-US');

function rowsOf({ processed, total, fraction }: BackfillStatus): string {
  const about = fraction === 1 ? '' : 'about ';
  return `${figure(processed)}${total === undefined ? '' : ` of ${about}${figure(total)}`} rows`;
}

function holdOf({ hold }: BackfillStatus): string | undefined {
  return hold && `${hold.signal}: ${hold.detail} (read ${formatDuration(hold.ageMs)} ago)`;
}

const percentOf = ({ fraction }: BackfillStatus): string =>
  fraction === undefined ? '' : `${Math.floor(fraction * 100)}%`;

const etaOf = ({ etaMs }: BackfillStatus): string =>
  etaMs === undefined ? '' : formatDuration(etaMs);

export function progressOf(status: BackfillStatus): Progress {
  const { fraction, etaMs, state, failed, rowsPerSecond, hold } = status;
  const notes = [
    rowsOf(status),
    failed > 0 && `${figure(failed)} set aside`,
    rowsPerSecond > 0 && `${figure(rowsPerSecond)}/s`,
    hold && `holding for ${holdOf(status)}`,
    state === 'paused' && 'paused',
  ];
  return { fraction, etaMs, text: notes.filter(Boolean).join(', ') };
}

export function printList(statuses: BackfillStatus[], unstarted: string[]): void {
  if (statuses.length + unstarted.length === 0) {
    print('No backfill has been started.');
    return;
  }
  const rows = statuses.map((status) => [
    status.id,
    status.hold ? 'holding' : status.state,
    percentOf(status),
    status.processed,
    status.failed,
    etaOf(status),
  ]);
  printTable(
    ['Backfill', 'State', 'Done', 'Rows', 'Set aside', 'ETA'],
    [...rows, ...unstarted.map((name) => [name, 'not started', '', 0, 0, ''])],
  );
}

function settingsText({ settings }: BackfillStatus): string {
  const { parallelism, batchSize, pauseMs, rowsPerSecond, targetDurationMs, errorBudget } =
    settings;
  return [
    `parallelism ${parallelism}`,
    `batches of up to ${figure(batchSize)}`,
    targetDurationMs && `aiming at ${targetDurationMs} ms`,
    pauseMs && `pause ${pauseMs} ms`,
    rowsPerSecond && `at most ${rowsPerSecond} rows/s`,
    `error budget ${errorBudget}`,
  ]
    .filter(Boolean)
    .join(', ');
}

export async function printStatus(
  admin: BackfillAdmin,
  status: BackfillStatus,
  json = false,
): Promise<void> {
  const { id, state, params, failed, rowsPerSecond, batchSize, activeAt } = status;
  const failedRows = failed > 0 ? await admin.failedRows(id, { limit: FAILED_ROWS_SHOWN }) : [];
  if (json) return printJson({ ...status, failedRows });
  const running = state === 'running';
  const seen =
    activeAt === undefined
      ? 'none seen yet'
      : `last seen ${formatDuration(Date.now() - activeAt)} ago`;
  const lines = {
    Parameters: params !== undefined && JSON.stringify(params),
    Progress: `${percentOf(status)} ${rowsOf(status)}`.trim(),
    Speed:
      rowsPerSecond > 0 && `${figure(rowsPerSecond)} rows/s, in batches of ${batchSize ?? '?'}`,
    ETA: etaOf(status),
    Holding: holdOf(status),
    Workers: running && seen,
    Settings: state !== 'completed' && settingsText(status),
    Error: status.error,
    'Set aside': failed > 0 && figure(failed),
  };
  print(`${id}: ${state}`);
  for (const [label, text] of Object.entries(lines))
    if (text) print(`  ${label.padEnd(10)}  ${text}`);
  for (const { key, error } of failedRows) print(`    ${key}: ${error}`);
  if (failed > failedRows.length) print(`    and ${figure(failed - failedRows.length)} more`);
}
