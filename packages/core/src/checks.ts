import { invalidSetting, SluicewayError } from './errors.js';
import { quote } from './text.js';

const MAX_NAME_LENGTH = 255;

/** The value, if it is a whole number from `min` to `max`. */
export function checkInteger(
  value: unknown,
  setting: string,
  min: number,
  max: number = Number.MAX_SAFE_INTEGER,
): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) {
    return value;
  }
  const range = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`;
  throw invalidSetting(setting, value, `use a whole number ${range}`);
}

/** The value, if it is text of 1 to 255 characters. */
export function checkName(value: unknown, setting: string): string {
  if (typeof value === 'string' && value !== '' && value.length <= MAX_NAME_LENGTH) return value;
  throw invalidSetting(setting, value, `use text of 1 to ${MAX_NAME_LENGTH} characters`);
}

/** The value, if it is one of `choices`. */
export function checkChoice<const Choice>(
  value: unknown,
  setting: string,
  choices: readonly Choice[],
): Choice {
  if (choices.includes(value as Choice)) return value as Choice;
  throw invalidSetting(setting, value, `use one of ${choices.map(quote).join(', ')}`);
}

export function checkFunction(value: unknown, setting: string): void {
  if (typeof value !== 'function') throw invalidSetting(setting, value, 'use a function');
}

/** Refuses anything but an object with known keys, so that a typo cannot switch a limit off. */
export function checkOptions(options: unknown, owner: string, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    // Text in this place is often a URL with a password, so only its type is shown.
    const shown = typeof options === 'string' ? 'text' : quote(options);
    throw new SluicewayError(
      'SETTING_INVALID',
      `${owner}: the options are ${shown}; use an object with any of ${known.join(', ')}.`,
    );
  }
  for (const key in options) {
    if (known.includes(key)) continue;
    throw new SluicewayError(
      'SETTING_INVALID',
      `${owner}: ${quote(key)} is not an option; use one of ${known.join(', ')}.`,
    );
  }
}

export interface Page {
  /** Default 0. */
  offset?: number;
  /** Default 100, at most 1,000. */
  limit?: number;
}

/** The first and last position that a page asks for. */
export function checkPage(page: Page, owner: string): [first: number, last: number] {
  checkOptions(page, owner, ['offset', 'limit']);
  const offset = checkInteger(page.offset ?? 0, `${owner}: offset`, 0);
  return [offset, offset + checkInteger(page.limit ?? 100, `${owner}: limit`, 1, 1_000) - 1];
}
