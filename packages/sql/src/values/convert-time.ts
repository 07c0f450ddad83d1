import type { ColumnSchema } from '../schema/types.js';
import { notExact } from './exact-value.js';

const MOMENT =
  /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d)(:\d\d)?(?:\.(\d{1,9}))?)? ?(?:Z|([-+]\d\d):?(\d\d)?)?$/;
const TIME = /^-?\d{1,3}:\d\d(?::\d\d(?:\.(\d{1,9}))?)?$/;
const POSTGRES_ONLY = /^-?infinity$|^\d{5,}-| BC$/;

function fractionFor(to: ColumnSchema, text: string, digits = ''): string {
  const significant = digits.replace(/0+$/, '');
  if (significant.length > (to.precision ?? 0)) {
    throw notExact(to, text, 'its fraction of a second would be lost');
  }
  return significant === '' ? '' : `.${significant}`;
}

/** For the date and time columns of PostgreSQL and MySQL. */
export function convertTime(text: string, to: ColumnSchema): string {
  if (to.kind === 'time') {
    const match = TIME.exec(text);
    if (match === null) throw notExact(to, text, 'it is not a time of day');
    return text.replace(/\..*/, '') + fractionFor(to, text, match[1]);
  }
  if (to.dialect === 'postgres' && POSTGRES_ONLY.test(text)) return text;
  const match = MOMENT.exec(text);
  // PostgreSQL would read words such as 'now', and guess the order of 01/02/03.
  if (match === null) throw notExact(to, text, 'it is not a date in the form YYYY-MM-DD');
  const [, day, minute = '00:00', second = ':00', digits, zoneHours, zoneMinutes = '00'] = match;
  if (to.dialect === 'mysql' && /^0000-00-00[ 0:.]*$/.test(text)) return text;
  const local = `${day}T${minute}${second}`;
  const parsed = new Date(`${local}Z`);
  if (Number.isNaN(parsed.getTime()) || !parsed.toISOString().startsWith(local)) {
    throw notExact(to, text, 'there is no such date');
  }
  const utc = zoneHours === undefined ? parsed : new Date(`${local}${zoneHours}:${zoneMinutes}`);
  if (Number.isNaN(utc.getTime())) throw notExact(to, text, 'there is no such time zone');
  const moment = utc.toISOString().slice(0, 19).replace('T', ' ') + fractionFor(to, text, digits);
  if (to.kind !== 'date') return to.kind === 'instant' ? `${moment}+00` : moment;
  if (!moment.endsWith(' 00:00:00')) throw notExact(to, text, 'its time of day would be lost');
  return moment.slice(0, 10);
}
