import { type Duration, toMs } from '@sluiceway/core';
import type { Redis } from './redis.js';

export interface MirrorOptions<State> {
  /** The signal that writers publish after each change. */
  signal: string;
  /** Reads the whole state. While it fails, the last state holds. */
  load(): Promise<State>;
  /** Called after each load, whether or not anything changed. */
  onLoad?(state: State): void;
  /** The poll that covers writers who send no signal. Default 5 s. */
  interval?: Duration;
}

export interface Mirror<State> {
  /** Undefined until the first load. */
  readonly state: State | undefined;
  /** Starts following, and resolves once there is a state. After a failure, call it again. */
  ready(): Promise<State>;
  /** Resolves with a state that was read after this call. */
  refresh(): Promise<State>;
  /** Stops following. Closing the connection does this too. */
  close(): void;
}

/** A local copy of some state in Redis, kept fresh by a signal and a slow poll. */
export function createMirror<State>(redis: Redis, options: MirrorOptions<State>): Mirror<State> {
  const intervalMs = toMs(options.interval ?? '5s', 'createMirror: interval', 1);
  let state: State | undefined;
  let loading: Promise<unknown> = Promise.resolve();
  let queued: Promise<State> | undefined;
  let starting: Promise<State> | undefined;
  let listening: Promise<() => void> | undefined;
  let timer: NodeJS.Timeout | undefined;
  let closed = false;

  // One load at a time, so that an older reading never replaces a newer one.
  function refresh(): Promise<State> {
    if (queued !== undefined) return queued;
    queued = loading.then(async () => {
      queued = undefined;
      state = await options.load();
      options.onLoad?.(state);
      return state;
    });
    loading = queued.catch(() => {});
    return queued;
  }

  // Listens before it loads, so that no change falls between the two.
  async function follow(): Promise<State> {
    if (!closed) {
      listening ??= redis.subscribe(options.signal, () => void refresh());
      // Without signals, as under an ACL that forbids the channel, the poll still works.
      await listening.catch(() => {
        listening = undefined;
      });
    }
    return refresh();
  }

  function ready(): Promise<State> {
    if (timer === undefined && !closed) {
      timer = setInterval(() => follow().catch(() => {}), intervalMs).unref();
    }
    starting ??= follow().catch((error: unknown) => {
      starting = undefined;
      throw error;
    });
    return starting.then(() => state as State);
  }

  function close(): void {
    closed = true;
    clearInterval(timer);
    withdraw();
    listening?.then(
      (unsubscribe) => unsubscribe(),
      () => {},
    );
  }

  const withdraw = redis.onClose(close);
  return {
    get state(): State | undefined {
      return state;
    },
    ready,
    refresh,
    close,
  };
}
