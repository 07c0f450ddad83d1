import { toMs } from '@sluiceway/core';
import { checkName, checkOptions, invalidSetting, toError } from '@sluiceway/core/internal';
import { Cron } from 'croner';
import type { Schedule } from './job-definition.js';

/** The first tick after a time, in epoch milliseconds, or undefined if there is none. */
export type Timetable = (after: number) => number | undefined;

function checkTimeZone(timeZone: string, setting: string): void {
  try {
    new Intl.DateTimeFormat('en', { timeZone });
  } catch {
    throw invalidSetting(setting, timeZone, "use an IANA name such as 'Europe/Vilnius'");
  }
}

export function createTimetable(schedule: Schedule, owner: string): Timetable {
  checkOptions(schedule, owner, ['cron', 'every', 'timeZone', 'name', 'payload', 'queue']);
  const { cron, every, timeZone = 'UTC', queue } = schedule;
  if (queue !== undefined) checkName(queue, `${owner}: queue`);
  checkTimeZone(timeZone, `${owner}: timeZone`);
  if (every !== undefined) {
    if (cron !== undefined)
      throw invalidSetting(`${owner}: cron`, cron, 'give cron or every, not both');
    const periodMs = toMs(every, `${owner}: every`, 1);
    return (after) => (Math.floor(after / periodMs) + 1) * periodMs;
  }
  const fix = "use an expression such as '30 4 * * MON'";
  // croner would take text with a colon for a single date.
  if (typeof cron !== 'string' || cron.includes(':'))
    throw invalidSetting(`${owner}: cron`, cron, fix);
  let pattern: Cron;
  try {
    pattern = new Cron(cron, { timezone: timeZone });
  } catch (error) {
    throw invalidSetting(`${owner}: cron`, cron, `${fix} (${toError(error).message})`);
  }
  return (after) => pattern.nextRun(new Date(after))?.getTime();
}
