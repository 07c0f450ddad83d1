import type { QueueStats } from '@sluiceway/jobs';
import type { KillswitchEntry } from '@sluiceway/killswitch';
import type { LimitStatus } from '@sluiceway/throttle';
import { print, printTable } from '../../terminal/output.js';
import { formatDuration } from '../../terminal/progress.js';

export function printRows(whenNone: string, header: string[], rows: (string | number)[][]): void {
  if (rows.length === 0) print(whenNone);
  else printTable(header, rows);
}

export const ago = (at: number): string => `${formatDuration(Date.now() - at)} ago`;
export const until = (at: number): string => `in ${formatDuration(at - Date.now())}`;

export function printQueues(queues: QueueStats[]): void {
  const rows = queues.map(({ name, waiting, latencyMs, paused }) => [
    name,
    waiting,
    formatDuration(latencyMs),
    paused ? 'paused' : 'open',
  ]);
  printRows('No queues.', ['QUEUE', 'WAITING', 'LATENCY', 'STATE'], rows);
}

export function printKillswitches(switches: KillswitchEntry[]): void {
  const rows = switches.map(({ name, mode, abort, setAt, expiresAt, author, reason }) => [
    name,
    abort ? `${mode}, abort` : mode,
    setAt === undefined ? '' : ago(setAt),
    expiresAt === undefined ? 'never' : until(expiresAt),
    author ?? '',
    reason ?? '',
  ]);
  printRows(
    'No kill switch is on.',
    ['KILL SWITCH', 'MODE', 'SET', 'EXPIRES', 'BY', 'REASON'],
    rows,
  );
}

export function printLimits(limits: LimitStatus[]): void {
  const rows = limits.map(({ name, key, kind, parked, used, limit, limitSetting }) => [
    name,
    key,
    kind,
    parked,
    `${used} of ${limit}`,
    limitSetting ?? '',
  ]);
  printRows(
    'No job is waiting for a limit.',
    ['LIMIT', 'KEY', 'KIND', 'PARKED', 'IN USE', 'SETTING'],
    rows,
  );
}
