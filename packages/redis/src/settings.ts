import { type Duration, toMs } from '@sluiceway/core';
import {
  checkFunction,
  checkName,
  checkOptions,
  invalidSetting,
  quote,
  withDeadline,
} from '@sluiceway/core/internal';
import { createMirror } from './mirror.js';
import { checkRedis, type Redis } from './redis.js';
import { defineScript } from './script.js';
import writeSource from './scripts/write-setting.lua';

const writeSetting = defineScript<null>('write-setting', writeSource);
const SIGNAL = 'settings';
const MAX_TEXT_LENGTH = 10_000;
const PROVIDER_DEADLINE_MS = 2_000;

export type SettingValue = string | number | boolean;

export interface SettingsOptions {
  /**
   * Reads a setting from your feature-flag service; undefined means that it has none. A value in
   * Redis wins, so that an operator can always step in. While it fails, its last answer holds.
   */
  provider?(name: string): SettingValue | undefined | Promise<SettingValue | undefined>;
  /** The poll of Redis and of the provider. Default 5 s, or 500 ms with a provider. */
  interval?: Duration;
}

/** A value that an operator can change at run time. Limits accept one in place of a number. */
export interface LiveSetting<Value extends SettingValue = SettingValue> {
  readonly kind: 'live-setting';
  readonly name: string;
  /** What applies while the setting is unset. */
  readonly fallback: Value;
  /** The local copy, with no Redis call. Anything can have been stored, so check its range. */
  get(): Value;
  /** Resolves once `get` reflects Redis and the provider. */
  ready(): Promise<void>;
  /** Returns the function that unsubscribes. */
  onChange(listener: (value: Value) => void): () => void;
}

type Widened<Value> = Value extends number ? number : Value extends string ? string : boolean;

export interface Settings {
  live<Value extends SettingValue>(name: string, fallback: Value): LiveSetting<Widened<Value>>;
  /** Reads Redis, then the provider. */
  get(name: string): Promise<SettingValue | undefined>;
  /** Every value in Redis. */
  list(): Promise<Record<string, SettingValue>>;
  /** This process sees the value when the promise resolves, the others within a second. */
  set(name: string, value: SettingValue): Promise<void>;
  unset(name: string): Promise<void>;
}

export function isLiveSetting(value: unknown): value is LiveSetting {
  return (value as LiveSetting | null | undefined)?.kind === 'live-setting';
}

function isSettingValue(value: unknown): value is SettingValue {
  if (typeof value === 'string') return value.length <= MAX_TEXT_LENGTH;
  return typeof value === 'boolean' || Number.isFinite(value);
}

function checkValue(name: string, value: unknown): void {
  checkName(name, "A live setting's name");
  if (isSettingValue(value)) return;
  const fix = `use a finite number, a boolean or text of up to ${MAX_TEXT_LENGTH} characters`;
  throw invalidSetting(`Live setting ${quote(name)}`, value, fix);
}

/** Text that is not JSON was typed into redis-cli, and stands for itself. */
function parseValue(text: string): SettingValue {
  try {
    const value: unknown = JSON.parse(text);
    return isSettingValue(value) ? value : text;
  } catch {
    return text;
  }
}

/** Named values that every process sees change within a second. */
export function createSettings(redis: Redis, options: SettingsOptions = {}): Settings {
  checkRedis(redis, 'createSettings');
  checkOptions(options, 'createSettings', ['provider', 'interval']);
  const { provider } = options;
  if (provider !== undefined) checkFunction(provider, 'createSettings: provider');
  const interval = toMs(options.interval ?? (provider ? 500 : '5s'), 'createSettings: interval', 1);
  const key = redis.keyspace('settings', 1).key('settings');
  const provided = new Map<string, SettingValue | undefined>();
  const asking = new Map<string, Promise<void>>();
  const watchers = new Set<() => void>();
  let providerTimer: NodeJS.Timeout | undefined;

  function notify(): void {
    for (const watcher of watchers) watcher();
  }

  async function load(): Promise<Map<string, SettingValue>> {
    const fields = await redis.command<string[]>('hgetall', [key]);
    const stored = new Map<string, SettingValue>();
    for (let index = 0; index < fields.length; index += 2) {
      stored.set(fields[index] as string, parseValue(fields[index + 1] as string));
    }
    return stored;
  }

  const mirror = createMirror(redis, { signal: SIGNAL, load, interval, onLoad: notify });

  // Apart from the mirror, so that neither a Redis outage nor a slow provider delays the other.
  function ask(name: string): Promise<void> {
    const last = (): SettingValue | undefined => provided.get(name);
    const pending =
      asking.get(name) ??
      withDeadline((async () => provider?.(name))(), PROVIDER_DEADLINE_MS, last)
        .catch(last)
        .then((value) => {
          asking.delete(name);
          provided.set(name, isSettingValue(value) ? value : undefined);
          notify();
        });
    asking.set(name, pending);
    return pending;
  }

  async function follow(name: string): Promise<void> {
    if (provider !== undefined && providerTimer === undefined) {
      providerTimer = setInterval(() => [...provided.keys()].forEach(ask), interval).unref();
      redis.onClose(() => clearInterval(providerTimer));
    }
    await Promise.all([mirror.ready(), provided.has(name) || ask(name)]);
  }

  async function write(name: string, json: string[]): Promise<void> {
    await redis.run(writeSetting, [key], [redis.channel(SIGNAL), name, ...json]);
    if (mirror.state !== undefined) await mirror.refresh();
  }

  function live(name: string, fallback: SettingValue): LiveSetting {
    checkValue(name, fallback);
    let started = false;
    const get = (): SettingValue => {
      // If this first load fails, the poll tries again.
      if (!started) follow(name).catch(() => {});
      started = true;
      return mirror.state?.get(name) ?? provided.get(name) ?? fallback;
    };
    const onChange = (listener: (value: SettingValue) => void): (() => void) => {
      let last = get();
      const watcher = (): void => {
        if (get() === last) return;
        last = get();
        listener(last);
      };
      watchers.add(watcher);
      return () => void watchers.delete(watcher);
    };
    return { kind: 'live-setting', name, fallback, get, onChange, ready: () => follow(name) };
  }

  return {
    live: live as Settings['live'],
    async get(name: string): Promise<SettingValue | undefined> {
      const text = await redis.command<string | null>('hget', [key, name]);
      return text === null ? provider?.(name) : parseValue(text);
    },
    list: async () => Object.fromEntries(await load()),
    async set(name: string, value: SettingValue): Promise<void> {
      checkValue(name, value);
      await write(name, [JSON.stringify(value)]);
    },
    unset: async (name: string) => write(checkName(name, "A live setting's name"), []),
  };
}
