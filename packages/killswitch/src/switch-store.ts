import { SluicewayError } from '@sluiceway/core';
import { defineScript, type Redis } from '@sluiceway/redis';
import { paceLua } from '@sluiceway/redis/internal';
import noteNamesSource from './scripts/note-job-names.lua';
import readSource from './scripts/read-switches.lua';
import writeSource from './scripts/write-switch.lua';
import type { KillswitchEntry, KillswitchMode } from './switch.js';

type Reading = [now: number, switches: string[], rubyBlackhole: string[], rubyDead: string[]];

const read = defineScript<Reading>('read-switches', [paceLua, readSource]);
const write = defineScript<'set' | 'full' | 'cleared' | 'absent'>('write-switch', [
  paceLua,
  writeSource,
]);
const noteNames = defineScript<null>('note-job-names', [paceLua, noteNamesSource]);

export const SIGNAL = 'killswitch';
const RUBY_KEYS = ['sidekiq.disabled-workers', 'sidekiq.dead-queue-workers'];
// Every process reads them all at each change.
const MAX_SWITCHES = 1_000;
const NAME_TTL_MS = 30 * 86_400_000;

export interface StoredSwitches {
  switches: KillswitchEntry[];
  /** Redis's time less `performance.now()`, so that expiry does not depend on this host's clock. */
  clockOffsetMs: number;
}

/** As Ruby's `Time#to_s` gives it. */
function rubyTime(): string {
  return `${new Date().toISOString().slice(0, 19).replace('T', ' ')} +0000`;
}

function rubySwitches(fields: string[], mode: KillswitchMode): KillswitchEntry[] {
  return fields.flatMap((name, index) => {
    if (index % 2 === 1) return [];
    const setAt = Date.parse(fields[index + 1] as string) || undefined;
    return { name, mode, abort: false, source: 'ruby', setAt };
  });
}

export class SwitchStore {
  readonly #redis: Redis;
  readonly #keys: string[];
  readonly #namesKey: string;
  readonly sharesWithRuby: boolean;

  constructor(redis: Redis) {
    const keyspace = redis.keyspace('killswitch', 1);
    this.#redis = redis;
    this.sharesWithRuby = redis.namespace === false;
    this.#keys = [keyspace.key('switches'), ...(this.sharesWithRuby ? RUBY_KEYS : [])];
    this.#namesKey = keyspace.key('job-names');
  }

  async read(): Promise<StoredSwitches> {
    const [now, stored, blackhole, dead] = await this.#redis.run(read, this.#keys);
    const ours = stored.map((json): KillswitchEntry => {
      const { rubyText: _, ...entry } = JSON.parse(json);
      return { ...entry, source: 'redis' };
    });
    const mirrored = new Set(ours.map(({ mode, name }) => `${mode} ${name}`));
    const theirs = [...rubySwitches(blackhole, 'blackhole'), ...rubySwitches(dead, 'dead')];
    return {
      switches: [...ours, ...theirs.filter(({ mode, name }) => !mirrored.has(`${mode} ${name}`))],
      clockOffsetMs: now - performance.now(),
    };
  }

  async set(entry: Omit<KillswitchEntry, 'source'>, ttlMs: number): Promise<void> {
    // Ruby knows neither holds nor patterns.
    const isForRuby = this.sharesWithRuby && entry.mode !== 'hold' && !entry.name.includes('*');
    const stored = { ...entry, rubyText: isForRuby ? rubyTime() : undefined };
    // Lua refuses half a surrogate pair, which a trip through UTF-8 replaces.
    const json = JSON.stringify(stored, (_key, value) =>
      typeof value === 'string' ? Buffer.from(value).toString() : value,
    );
    if ((await this.#write(entry.name, json, ttlMs, MAX_SWITCHES)) !== 'full') return;
    const message = `There are ${MAX_SWITCHES} kill switches already; clear some, or use a pattern.`;
    throw new SluicewayError('TOO_MANY_SWITCHES', message);
  }

  async clear(name: string): Promise<boolean> {
    return (await this.#write(name)) === 'cleared';
  }

  async noteJobNames(names: string[]): Promise<void> {
    if (names.length === 0) return;
    await this.#redis.run(noteNames, [this.#namesKey], [NAME_TTL_MS, ...names]);
  }

  async jobNames(): Promise<string[]> {
    return (await this.#redis.command<string[]>('zrange', [this.#namesKey, 0, -1])).sort();
  }

  #write(...args: (string | number)[]): Promise<string> {
    return this.#redis.run(write, this.#keys, [this.#redis.channel(SIGNAL), ...args]);
  }
}
