import type { AsyncLocalStorage } from 'node:async_hooks';
import { checkFunction, createChannel } from '@sluiceway/core/internal';

export type StoreName = 'sql' | 'redis';

/** One request's calls to each store, in the form of prometheus_exporter's `timings`. */
export type StoreTimes = Partial<Record<StoreName, { duration: number; calls: number }>>;

type Method = (this: unknown, ...args: unknown[]) => unknown;

const CHANNELS: Record<StoreName, string> = { sql: 'sql:query', redis: 'redis:called' };

function addCall(times: StoreTimes | undefined, store: StoreName, ms: number): void {
  if (times === undefined) return;
  times[store] ??= { duration: 0, calls: 0 };
  times[store].duration += ms / 1000;
  times[store].calls++;
}

/** Counts the calls that Sluiceway's own connections make. Returns the functions that stop it. */
export function followOwnCalls(current: AsyncLocalStorage<StoreTimes>): (() => void)[] {
  return (['sql', 'redis'] as const).map((store) =>
    createChannel<{ durationMs: number }>(CHANNELS[store]).subscribe(({ durationMs }) =>
      addCall(current.getStore(), store, durationMs),
    ),
  );
}

/** Wraps a method that gives a promise, takes a callback last or is synchronous. Returns its undo. */
export function timeMethod(
  current: AsyncLocalStorage<StoreTimes>,
  store: StoreName,
  target: object,
  name: string,
): () => void {
  const methods = target as Record<string, Method>;
  const original = methods[name] as Method;
  checkFunction(original, `timeCalls: the method ${name}`);
  methods[name] = function timed(...args): unknown {
    const times = current.getStore();
    if (times === undefined) return original.apply(this, args);
    const startedAt = performance.now();
    const end = (): void => addCall(times, store, performance.now() - startedAt);
    const callback = args.at(-1);
    if (typeof callback === 'function') {
      // A driver calls back in its socket's context, where the request's next call would be lost.
      const done: Method = function done(...results): unknown {
        end();
        return current.run(times, () => callback.apply(this, results));
      };
      return original.apply(this, args.with(-1, done));
    }
    const result = original.apply(this, args);
    if (result instanceof Promise) result.then(end, end);
    else end();
    return result;
  };
  return () => {
    methods[name] = original;
  };
}
