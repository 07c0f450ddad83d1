import type { LiveSetting } from '@sluiceway/redis';
import { escapeText } from './waiter-id.js';

export type SettingUse = 'limit' | 'period';

/** The live settings behind this process's limits. A sweep applies their values to parked lines. */
export class FollowedSettings {
  readonly #readers: Record<SettingUse, Map<string, () => number>> = {
    limit: new Map(),
    period: new Map(),
  };

  constructor(private readonly onChange: () => void) {}

  follow(use: SettingUse, setting: LiveSetting, read: () => number): void {
    const name = escapeText(setting.name);
    if (this.#readers[use].has(name)) return;
    this.#readers[use].set(name, read);
    setting.onChange(this.onChange);
  }

  values(): Record<SettingUse, Record<string, number>> | undefined {
    const { limit, period } = this.#readers;
    if (limit.size + period.size === 0) return undefined;
    const readAll = (readers: typeof limit): Record<string, number> =>
      Object.fromEntries([...readers].map(([name, read]) => [name, read()]));
    return { limit: readAll(limit), period: readAll(period) };
  }
}
