import { setImmediate } from 'node:timers';
import { writeHeldCalls } from './cork.js';

export interface TurnBatchOptions<Request, Result> {
  /** Answers the requests of one call, in their order. */
  send(requests: Request[]): Promise<Result[]>;
  /** Requests of different groups never share a call: see `Redis.groupOf`. */
  groupOf?(request: Request): string;
  /** Bounds one script's work. Default 200. */
  maxSize?: number;
}

interface Batch<Request, Result> {
  requests: Request[];
  callers: { resolve(result: Result): void; reject(error: unknown): void }[];
}

/**
 * A function whose requests of one event-loop turn are answered by one call of `send`. The call is
 * written at once: a turn later, Redis would have been idle while this process read other replies.
 */
export function createTurnBatch<Request, Result>({
  send,
  groupOf,
  maxSize = 200,
}: TurnBatchOptions<Request, Result>): (request: Request) => Promise<Result> {
  let open = new Map<string, Batch<Request, Result>>();

  async function dispatch({ requests, callers }: Batch<Request, Result>): Promise<void> {
    try {
      const results = await send(requests);
      for (const [index, caller] of callers.entries()) caller.resolve(results[index] as Result);
    } catch (error) {
      for (const caller of callers) caller.reject(error);
    }
  }

  function flush(): void {
    const batches = [...open.values()];
    // Cleared in place, a Map would keep its batches alive until a full collection.
    open = new Map();
    for (const batch of batches) void dispatch(batch);
    writeHeldCalls();
  }

  return (request) =>
    new Promise((resolve, reject) => {
      const group = groupOf?.(request) ?? '';
      let batch = open.get(group);
      if (batch === undefined) {
        if (open.size === 0) setImmediate(flush);
        batch = { requests: [], callers: [] };
        open.set(group, batch);
      }
      batch.callers.push({ resolve, reject });
      if (batch.requests.push(request) < maxSize) return;
      open.delete(group);
      void dispatch(batch);
      writeHeldCalls();
    });
}
