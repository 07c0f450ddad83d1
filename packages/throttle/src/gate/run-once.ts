import { randomBytes } from 'node:crypto';
import { setImmediate } from 'node:timers';
import type { CallOptions, Redis, Script } from '@sluiceway/redis';
import { type Gate, limitKeyspace } from './gate.js';

export type RunOnce = <Reply>(
  script: Script<Reply>,
  keys: string[],
  args: string[],
  options?: CallOptions,
) => Promise<Reply>;

// Bounds a call's work, and lets a busy process prepare one call while Redis runs another.
const MAX_REQUESTS = 50;

/** The options of `createTurnBatch` for requests that each concern a gate. */
export function batchingOf(redis: Redis): {
  maxSize: number;
  groupOf(request: { gate: Gate }): string;
} {
  return { maxSize: MAX_REQUESTS, groupOf: ({ gate }) => redis.groupOf(gate.redisKey) };
}

/**
 * Calls that are written together are answered together, and Redis and this process then take turns
 * to be idle. With one call for each turn of the event loop, each works while the other does.
 */
function staggered(run: RunOnce): RunOnce {
  const waiting: (() => void)[] = [];

  function sendFirst(): void {
    waiting[0]?.();
    // After the call, so that the connection has written it by then.
    if (waiting.length > 0) setImmediate(sendNext);
  }

  function sendNext(): void {
    waiting.shift();
    sendFirst();
  }

  return (script, keys, args, options) =>
    new Promise((resolve) => {
      if (waiting.push(() => resolve(run(script, keys, args, options))) === 1) sendFirst();
    });
}

/**
 * Runs scripts that use once.lua. Redis keeps the last reply of each lane, and a lane is used again
 * as soon as its reply has arrived, so receipts grow with the calls in flight, not with all calls.
 */
export function createRunOnce(redis: Redis): RunOnce {
  const owner = randomBytes(9).toString('base64url');
  const shared = limitKeyspace(redis).key('receipts');
  const freeLanes: number[] = [];
  let lanes = 0;
  let calls = 0;

  const receiptOf = (beside: string, lane: number): string => `${beside}:receipt:${owner}:${lane}`;

  // On Cluster the receipts lie beside the keys that they served, and are left to expire.
  async function deleteReceipts(): Promise<void> {
    const receipts = freeLanes.map((lane) => receiptOf(shared, lane));
    if (receipts.length > 0) await redis.command('del', receipts);
  }

  const runNow: RunOnce = async (script, keys, args, options) => {
    if (calls === 0 && !redis.isCluster) redis.onClose(deleteReceipts);
    const lane = freeLanes.pop() ?? lanes++;
    const receipt = receiptOf(redis.isCluster ? (keys[0] as string) : shared, lane);
    // A lane whose call failed is never used again: that call may still be on its way.
    const reply = await redis.run(script, [receipt].concat(keys), [++calls, ...args], options);
    freeLanes.push(lane);
    return reply;
  };
  // Cluster's calls go to different servers, and work side by side as it is.
  return redis.isCluster ? runNow : staggered(runNow);
}
