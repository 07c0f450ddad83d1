// Node fires a longer timer at once.
const MAX_TIMER_MS = 2 ** 31 - 1;

/** `setTimeout` for any length of time. Returns the function that cancels it. */
export function setLongTimeout(callback: () => void, ms: number): () => void {
  let timer: NodeJS.Timeout;
  const arm = (left: number): void => {
    timer =
      left > MAX_TIMER_MS
        ? setTimeout(arm, MAX_TIMER_MS, left - MAX_TIMER_MS)
        : setTimeout(callback, Math.max(left, 0));
  };
  arm(ms);
  return () => clearTimeout(timer);
}

/** Resolves after `ms`, or as soon as `signal` aborts. It never rejects. */
export function pause(ms: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const end = (): void => {
      cancel();
      signal?.removeEventListener('abort', end);
      resolve();
    };
    const cancel = setLongTimeout(end, ms);
    signal?.addEventListener('abort', end);
  });
}

/** Settles like `work`, or after `ms` with what `onLate` returns or throws. `work` carries on. */
export function withDeadline<Value, Late = never>(
  work: Promise<Value>,
  ms: number,
  onLate: () => Late,
): Promise<Value | Late> {
  return new Promise((resolve, reject) => {
    let settled = false;
    const expire = (): void => {
      if (settled) return;
      try {
        resolve(onLate());
      } catch (error) {
        reject(error);
      }
    };
    // After a stall, timers run before I/O: let an answer that has already arrived win.
    const cancel = setLongTimeout(() => setImmediate(expire), ms);
    const finish = (): void => {
      settled = true;
      cancel();
    };
    work.then(finish, finish);
    work.then(resolve, reject);
  });
}
