import { randomUUID } from 'node:crypto';
import { SluicewayError } from '@sluiceway/core';
import type { NewJob, StoreResult } from '@sluiceway/jobs';
import type { Queue } from 'bullmq';
import { type BullmqRequest, noteOf, toRequest } from './job-format.js';
import type { Link } from './link.js';

export const ENQUEUED: StoreResult = { status: 'enqueued' };
export const DUPLICATE: StoreResult = { status: 'duplicate' };
const WITNESS_MS = 60_000;

/** The id that BullMQ answers for each: another's if that one holds the unique key. */
async function send(link: Link, queue: Queue, requests: BullmqRequest[]): Promise<unknown[]> {
  const [{ name, data, opts }, second] = requests as [BullmqRequest, BullmqRequest?];
  const added = await link.call(async () =>
    second === undefined ? [await queue.add(name, data, opts)] : queue.addBulk(requests),
  );
  return added.map(({ id }) => id);
}

/** Frees a unique key whose time is up. BullMQ's own expiry would keep it after the job's end. */
async function endsHold(link: Link, queue: Queue, holderId: string): Promise<boolean> {
  const holder = await link.call(() => queue.getJob(holderId));
  const endsAt = holder && noteOf(holder)?.unique?.endsAt;
  if (holder === undefined || endsAt === undefined || endsAt > Date.now()) return false;
  await link.call(() => holder.removeDeduplicationKey());
  return true;
}

/** Adds jobs of one queue, in order. */
export async function addJobs(link: Link, queue: Queue, jobs: NewJob[]): Promise<StoreResult[]> {
  if (jobs.length === 0) return [];
  const now = Date.now();
  const requests = jobs.map((job) => toRequest(job, now));
  const ids = await send(link, queue, requests);
  const refused = [...requests.entries()].filter(([index, { opts }]) => ids[index] !== opts.jobId);
  await Promise.all(
    refused.map(async ([index, request]) => {
      if (!(await endsHold(link, queue, ids[index] as string))) return;
      [ids[index]] = await send(link, queue, [request]);
    }),
  );
  return requests.map(({ opts }, index) => (ids[index] === opts.jobId ? ENQUEUED : DUPLICATE));
}

/**
 * Resolves once replicas have all that was written to the queue since `epoch`. WAIT goes over
 * another socket, so a witness key, written behind the jobs, proves that it reached the same server.
 */
export async function confirmReplicas(
  link: Link,
  queue: Queue,
  epoch: number,
  replicas: number,
): Promise<void> {
  // The queue's name holds its hash tag.
  const witness = `sluiceway:bullmq:v1:witness:${queue.qualifiedName}:${randomUUID()}`;
  await link.redis.command('set', [witness, '', 'PX', WITNESS_MS]);
  const stayedConnected = link.epoch === epoch;
  const isSeen = await link.redis.command('pexpire', [witness, 1_000], { replicas });
  if (stayedConnected && isSeen === 1) return;
  throw new SluicewayError(
    'REDIS_NOT_REPLICATED',
    `The connection to Redis at ${link.redis.address} dropped during the enqueue, so no replica could vouch for it.`,
  );
}
