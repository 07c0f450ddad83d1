import { createLogger, type Duration, type Logger, SluicewayError, toMs } from '@sluiceway/core';
import {
  checkChoice,
  checkFunction,
  checkName,
  checkOptions,
  invalidSetting,
  quote,
} from '@sluiceway/core/internal';
import type { Middleware } from '@sluiceway/jobs';
import type { Redis } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import { createMatcher, matchesPattern } from './matching.js';
import { createMiddleware } from './middleware.js';
import { type KillswitchProvider, providerReader } from './provider.js';
import { type KillswitchEntry, type KillswitchMode, MODES } from './switch.js';
import { SwitchStore } from './switch-store.js';
import { Switchboard } from './switchboard.js';

/** A job's name, or its definition. */
type Named = string | { readonly name: string };

export interface KillswitchOptions {
  /** Reads more switches from your feature-flag service. A switch in Redis wins over them. */
  provider?: KillswitchProvider;
  /**
   * Makes `set` refuse a name that matches no job: of those that workers have run in the last 30
   * days (`true`), of a list, or by your own test. Default `false`.
   */
  validate?: boolean | readonly Named[] | ((name: string) => boolean | Promise<boolean>);
  /** The poll behind the signals. Default 5 s; 500 ms for a provider and with `namespace: false`. */
  interval?: Duration;
  /** Gets a warning for each job stopped. Default: the worker's, or else standard error. */
  logger?: Logger;
}

export interface KillswitchSetOptions {
  reason?: string;
  author?: string;
  /** Clears the switch after this long. Default: never. */
  ttl?: Duration;
  /** Also aborts the `signal` of running jobs, which then end as the mode says. Default false. */
  abort?: boolean;
}

export interface Killswitch {
  /** List it first in `use`, so that a stopped job takes nothing from other controls. */
  readonly middleware: Middleware;
  /** This process applies it when the promise resolves, every other within a second. */
  set(name: Named, mode: KillswitchMode, options?: KillswitchSetOptions): Promise<void>;
  /** Takes the name or pattern as it was set. False if there was no such switch in Redis. */
  clear(name: Named): Promise<boolean>;
  /** Every switch, read afresh and sorted by name. */
  list(): Promise<KillswitchEntry[]>;
  /** The switch that applies to a job, read afresh. */
  check(name: Named): Promise<KillswitchEntry | undefined>;
  /** The jobs that workers with this middleware have listed in the last 30 days. */
  knownJobs(): Promise<string[]>;
  /** Stops following the switches. Closing the connection does this too. */
  close(): void;
}

const MAX_NOTE_LENGTH = 1_000;

function nameOf(named: Named): string {
  return checkName(typeof named === 'object' ? named?.name : named, "A kill switch's name");
}

function checkNote(text: unknown, setting: string): void {
  if (text === undefined || (typeof text === 'string' && text.length <= MAX_NOTE_LENGTH)) return;
  throw invalidSetting(setting, text, `use text of up to ${MAX_NOTE_LENGTH} characters`);
}

function validatorOf(
  { validate = false }: KillswitchOptions,
  store: SwitchStore,
): (name: string) => boolean | Promise<boolean> {
  if (typeof validate === 'function') return validate;
  if (validate === false) return () => true;
  if (validate !== true && !Array.isArray(validate)) {
    const fix = 'use true, a list of jobs or a function';
    throw invalidSetting('createKillswitch: validate', validate, fix);
  }
  const listed = validate === true ? undefined : validate.map(nameOf);
  return async (pattern) =>
    (listed ?? (await store.jobNames())).some((name) => matchesPattern(pattern, name));
}

/** Stops jobs by name on every host. */
export function createKillswitch(redis: Redis, options: KillswitchOptions = {}): Killswitch {
  checkRedis(redis, 'createKillswitch');
  checkOptions(options, 'createKillswitch', ['provider', 'validate', 'interval', 'logger']);
  const { provider, interval, logger } = options;
  if (provider !== undefined) checkFunction(provider, 'createKillswitch: provider');
  if (logger !== undefined) checkFunction(logger?.warn, 'createKillswitch: logger.warn');
  const intervalMs =
    interval === undefined ? undefined : toMs(interval, 'createKillswitch: interval', 1);
  const store = new SwitchStore(redis);
  const isKnown = validatorOf(options, store);
  const askProvider = provider && providerReader(provider, logger ?? createLogger());
  const board = new Switchboard(redis, store, askProvider, intervalMs);

  async function set(
    named: Named,
    mode: KillswitchMode,
    setOptions: KillswitchSetOptions = {},
  ): Promise<void> {
    const name = nameOf(named);
    const owner = `Kill switch ${quote(name)}`;
    checkChoice(mode, `${owner}: mode`, MODES);
    checkOptions(setOptions, owner, ['reason', 'author', 'ttl', 'abort']);
    const { reason, author, ttl, abort = false } = setOptions;
    checkNote(reason, `${owner}: reason`);
    checkNote(author, `${owner}: author`);
    checkChoice(abort, `${owner}: abort`, [true, false]);
    const ttlMs = ttl === undefined ? 0 : toMs(ttl, `${owner}: ttl`, 1);
    if (!(await isKnown(name))) {
      throw new SluicewayError('JOB_UNKNOWN', `${owner} matches no known job; check its spelling.`);
    }
    await store.set({ name, mode, reason, author, abort }, ttlMs);
    await board.refresh();
  }

  async function clear(named: Named): Promise<boolean> {
    const wasSet = await store.clear(nameOf(named));
    await board.refresh();
    return wasSet;
  }

  async function list(): Promise<KillswitchEntry[]> {
    const [{ switches }, provided = []] = await Promise.all([store.read(), askProvider?.()]);
    return [...switches, ...provided].sort((a, b) => a.name.localeCompare(b.name, 'en'));
  }

  return {
    middleware: createMiddleware(redis, store, board, logger),
    set,
    clear,
    list,
    check: async (named) => createMatcher(await list())(nameOf(named)),
    knownJobs: () => store.jobNames(),
    close: () => board.close(),
  };
}
