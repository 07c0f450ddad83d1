import type { MergeStatus } from '@sluiceway/migration-core';

const BAR_WIDTH = 30;
let lastStep = -1;

export const count = (value: number): string => value.toLocaleString('en-US');

/** A bar on a terminal; elsewhere, a line for each quarter. */
export function showProgress({ percent, subjects, state, etaMs }: MergeStatus): void {
  const filled = Math.round((percent / 100) * BAR_WIDTH);
  const eta = etaMs === undefined ? '' : `, ETA ${Math.ceil(etaMs / 1000)} s`;
  const text = `${count(subjects.completed)} of ${count(subjects.total)} users, ${state}${eta}`;
  const line = `  ${'█'.repeat(filled)}${'░'.repeat(BAR_WIDTH - filled)} ${text}`;
  const step = Math.floor(percent / 25);
  if (process.stdout.isTTY) process.stdout.write(`\r${line}\u001b[K`);
  else if (step !== lastStep) console.log(line);
  lastStep = step;
}

export function endProgress(): void {
  if (process.stdout.isTTY) console.log();
  lastStep = -1;
}

export function showSummary(before: Record<string, number>, after: Record<string, number>): void {
  const row = (name: string, ...cells: string[]): void =>
    console.log(`  ${name.padEnd(12)}${cells.map((cell) => cell.padStart(9)).join('')}`);
  row('Target', 'Before', 'Added', 'After');
  for (const [table, was] of Object.entries(before)) {
    const now = after[table] ?? 0;
    row(table, count(was), count(now - was), count(now));
  }
}
