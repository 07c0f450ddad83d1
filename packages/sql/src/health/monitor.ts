import { type Duration, toMs } from '@sluiceway/core';
import {
  checkChoice,
  checkFunction,
  checkName,
  checkOptions,
  invalidSetting,
  quote,
  toError,
  withDeadline,
} from '@sluiceway/core/internal';
import { sqlEvents } from '../events.js';
import type { HealthHold, HealthReading, HealthSignal } from './signal.js';

export interface HealthMonitorOptions {
  signals: readonly HealthSignal[];
  /** How long a reading is used for. Default `'1s'`. */
  interval?: Duration;
  /** A signal that takes longer is broken. Default `'5s'`. */
  timeout?: Duration;
  /** Whether work waits while a signal cannot be read. Default `'hold'`. */
  whenBroken?: 'hold' | 'pass';
}

export interface HealthMonitor {
  /** The first signal that holds work back, if any. It never rejects, and callers share readings. */
  check(): Promise<HealthHold | undefined>;
}

const POLICIES = ['hold', 'pass'] as const;

async function take(signal: HealthSignal, timeoutMs: number): Promise<HealthReading> {
  const abort = new AbortController();
  const result = await withDeadline(Promise.resolve(signal.read(abort.signal)), timeoutMs, () => {
    abort.abort();
    throw new Error(`no answer in ${timeoutMs} ms`);
  });
  const reading = typeof result === 'boolean' ? { healthy: result } : result;
  if (typeof reading?.healthy === 'boolean') return reading;
  throw new Error(`read() gave ${quote(result)} instead of a boolean or { healthy }`);
}

/** Reads signals only when asked, so it has no timers and needs no closing. */
export function createHealthMonitor(options: HealthMonitorOptions): HealthMonitor {
  checkOptions(options, 'Health', ['signals', 'interval', 'timeout', 'whenBroken']);
  const { signals } = options;
  const intervalMs = toMs(options.interval ?? '1s', 'Health: interval');
  const timeoutMs = toMs(options.timeout ?? '5s', 'Health: timeout', 1);
  const whenBroken = checkChoice(options.whenBroken ?? 'hold', 'Health: whenBroken', POLICIES);
  if (!Array.isArray(signals)) throw invalidSetting('Health: signals', signals, 'use an array');
  for (const signal of signals) {
    const owner = `Health signal ${quote(checkName(signal?.name, "Health: a signal's name"))}`;
    checkFunction(signal.read, `${owner}: read`);
    checkChoice(signal.whenBroken ?? whenBroken, `${owner}: whenBroken`, POLICIES);
  }

  const judge = async (signal: HealthSignal): Promise<HealthHold | undefined> => {
    let broken = false;
    const { healthy, detail, value } = await take(signal, timeoutMs).catch(
      (error: unknown): HealthReading => {
        broken = true;
        const passes = (signal.whenBroken ?? whenBroken) === 'pass';
        return { healthy: passes, detail: `cannot be read: ${toError(error).message}` };
      },
    );
    sqlEvents.health.publish({ signal: signal.name, healthy, broken, value });
    if (healthy) return undefined;
    return {
      signal: signal.name,
      detail: detail ?? 'unhealthy',
      value,
      broken,
      readAt: Date.now(),
    };
  };

  let verdict: Promise<HealthHold | undefined> = Promise.resolve(undefined);
  let freshUntil = Number.NEGATIVE_INFINITY;
  return {
    check(): Promise<HealthHold | undefined> {
      if (performance.now() < freshUntil) return verdict;
      freshUntil = Number.POSITIVE_INFINITY;
      verdict = Promise.all(signals.map(judge)).then((holds) => {
        freshUntil = performance.now() + intervalMs;
        return holds.find((hold) => hold !== undefined);
      });
      return verdict;
    },
  };
}
