import { setTimeout as delay } from 'node:timers/promises';

// Generous, because a busy machine must slow a test down rather than fail it.
export const WAIT_MS = 30_000;

export interface Deferred<Value> {
  promise: Promise<Value>;
  resolve(value: Value): void;
}

export function deferred<Value = void>(): Deferred<Value> {
  let resolve: (value: Value) => void = () => {};
  const promise = new Promise<Value>((settle) => {
    resolve = settle;
  });
  return { promise, resolve };
}

/** The next `count` events that pass `filter`. Call it before the action that causes them. */
export function nextEvents<Event>(
  channel: { name: string; subscribe(listener: (event: Event) => void): () => void },
  count = 1,
  filter: (event: Event) => boolean = () => true,
): Promise<Event[]> {
  return new Promise((resolve, reject) => {
    const events: Event[] = [];
    const timer = setTimeout(() => {
      unsubscribe();
      reject(new Error(`${channel.name} gave ${events.length} of ${count} events`));
    }, WAIT_MS);
    const unsubscribe = channel.subscribe((event) => {
      if (!filter(event) || events.push(event) < count) return;
      clearTimeout(timer);
      unsubscribe();
      resolve(events);
    });
  });
}

/** For state that no event announces: repeats `check` until it neither throws nor gives false. */
export async function eventually<Value>(
  check: () => Value | Promise<Value>,
  timeoutMs: number = WAIT_MS,
): Promise<Exclude<Value, false>> {
  const deadline = Date.now() + timeoutMs;
  for (let waitMs = 5; ; waitMs = Math.min(waitMs * 2, 50)) {
    try {
      const value = await check();
      if (value !== false) return value as Exclude<Value, false>;
      throw new Error(`Still false after ${timeoutMs} ms: ${check}`);
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
    await delay(waitMs);
  }
}
