import { SluicewayError } from '@sluiceway/core';
import { pause } from '@sluiceway/core/internal';
import type { HealthMonitor } from '@sluiceway/sql';
import { type MergeSettings, readSettings } from '../ledger/merges.js';
import type { MergeStore } from '../ledger/store.js';
import type { MergeStage } from '../ledger/types.js';

/** How soon a worker sees what an operator has changed. */
const SETTINGS_MS = 200;

/** Says whether one stage may work now. */
export class Gate {
  readonly #store: MergeStore;
  readonly #stage: MergeStage;
  readonly #health: HealthMonitor;
  settings: MergeSettings;
  #readAt = performance.now();

  constructor(
    store: MergeStore,
    stage: MergeStage,
    health: HealthMonitor,
    settings: MergeSettings,
  ) {
    this.#store = store;
    this.#stage = stage;
    this.#health = health;
    this.settings = settings;
  }

  get parallelism(): number {
    return this.settings.stages[this.#stage].parallelism;
  }

  /** Why the stage must hold, if it must. */
  async check(): Promise<string | undefined> {
    if (performance.now() - this.#readAt > SETTINGS_MS) {
      this.settings = await readSettings(this.#store);
      this.#readAt = performance.now();
    }
    if (this.settings.state !== 'active') return `The merge is ${this.settings.state}.`;
    if (this.parallelism === 0) return `The parallelism of ${this.#stage} is 0.`;
    const hold = await this.#health.check();
    return hold && `${hold.signal}: ${hold.detail}`;
  }

  async waitWhileHeld(signal: AbortSignal): Promise<void> {
    while (!signal.aborted && (await this.check()) !== undefined) {
      if (this.settings.state === 'cancelled')
        throw new SluicewayError('MERGE_CANCELLED', 'The merge is cancelled.');
      await pause(SETTINGS_MS, signal);
    }
    signal.throwIfAborted();
  }
}
