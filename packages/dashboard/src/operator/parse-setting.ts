import type { SettingValue } from '@sluiceway/redis';

/** `5` is a number, `true` a boolean, `"5"` text, and anything else stands for itself. */
export function parseSetting(text: string): SettingValue {
  try {
    const value: unknown = JSON.parse(text);
    return typeof value === 'object' ? text : (value as SettingValue);
  } catch {
    return text;
  }
}
