import { randomBytes } from 'node:crypto';
import type { CallOptions, Redis, Script } from '@sluiceway/redis';

export type RunOnce = <Reply>(
  script: Script<Reply>,
  keys: string[],
  args: string[],
  options?: CallOptions,
) => Promise<Reply>;

/**
 * Runs scripts that use once.lua. Redis keeps the last reply of each lane, and a lane is used again
 * as soon as its reply has arrived, so receipts grow with the calls in flight, not with all calls.
 */
export function createRunOnce(redis: Redis): RunOnce {
  const owner = randomBytes(9).toString('base64url');
  const shared = redis.keyspace('limit', 1).key('receipts');
  const freeLanes: number[] = [];
  let lanes = 0;
  let calls = 0;

  const receiptOf = (beside: string, lane: number): string => `${beside}:receipt:${owner}:${lane}`;

  // On Cluster the receipts lie beside the keys that they served, and are left to expire.
  async function deleteReceipts(): Promise<void> {
    const receipts = freeLanes.map((lane) => receiptOf(shared, lane));
    if (receipts.length > 0) await redis.command('del', receipts);
  }

  return async (script, keys, args, options) => {
    if (calls === 0 && !redis.isCluster) redis.onClose(deleteReceipts);
    const lane = freeLanes.pop() ?? lanes++;
    const receipt = receiptOf(redis.isCluster ? (keys[0] as string) : shared, lane);
    // A lane whose call failed is never used again: that call may still be on its way.
    const reply = await redis.run(script, [receipt].concat(keys), [++calls, ...args], options);
    freeLanes.push(lane);
    return reply;
  };
}
