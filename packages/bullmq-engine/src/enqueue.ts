import { randomUUID } from 'node:crypto';
import { pause, toError } from '@sluiceway/core/internal';
import type { NewJob, StoreResult } from '@sluiceway/jobs';
import { defineScript } from '@sluiceway/redis';
import type { Queue } from 'bullmq';
import { addJobs, confirmReplicas, DUPLICATE } from './add-jobs.js';
import { checkEngineOptions } from './job-format.js';
import type { Link } from './link.js';
import { toBullmqId } from './names.js';
import type { Registry } from './registry.js';
import claimSource from './scripts/claim-id.lua';
import endSource from './scripts/end-claim.lua';

const claimId = defineScript<'yours' | 'busy' | 'added'>('bullmq-claim-id', claimSource);
const endClaim = defineScript<null>('bullmq-end-claim', endSource);

const CHUNK_SIZE = 500;
// How long a caller that died while adding a job keeps the others of that id waiting.
const CLAIM_MS = 3_000;
const BUSY_WAIT_MS = 10;

interface Entry {
  job: NewJob;
  replicas: number;
  result?: StoreResult;
  claim?: { keys: string[]; token: string };
}

/**
 * BullMQ adds a job of one id once, but does not say who added it, and forgets the id's window where
 * the job is also unique. A claim settles both. It is confirmed only after the add, so a crash
 * between the two loses nothing. False if the job is not this caller's to add, or not yet.
 */
async function claim(link: Link, queue: Queue, entry: Entry): Promise<boolean> {
  const { id, idWindowMs } = entry.job;
  if (idWindowMs === undefined) return true;
  const keys = [link.keys.key([link.prefix, id], 'id')];
  const token = randomUUID();
  const state = await link.redis.run(claimId, keys, [token, CLAIM_MS]);
  if (state === 'added') entry.result = DUPLICATE;
  if (state !== 'yours') return false;
  entry.claim = { keys, token };
  const earlier = await link.call(() => queue.getJob(toBullmqId(id)));
  if (earlier === undefined) return true;
  const isOver = earlier.finishedOn && earlier.timestamp + idWindowMs <= Date.now();
  // A dead or kept job would go on holding its id.
  if (isOver && (await link.call(() => queue.remove(earlier.id as string))) === 1) return true;
  entry.result = DUPLICATE;
  return false;
}

async function release(link: Link, entry: Entry): Promise<void> {
  if (entry.claim === undefined) return;
  const { keys, token } = entry.claim;
  entry.claim = undefined;
  const windowMs = entry.result?.status === 'enqueued' ? (entry.job.idWindowMs as number) : 0;
  // The job is stored either way, and the claim lapses by itself.
  await link.redis.run(endClaim, keys, [token, windowMs]).catch(() => {});
}

/** Adds the entries that no other caller is adding. */
async function addRound(link: Link, queue: Queue, entries: Entry[]): Promise<void> {
  if (entries.every(({ job }) => job.idWindowMs === undefined)) return addAll(link, queue, entries);
  try {
    const isOurs = await Promise.all(entries.map((entry) => claim(link, queue, entry)));
    await addAll(
      link,
      queue,
      entries.filter((_, index) => isOurs[index]),
    );
  } finally {
    await Promise.all(entries.map((entry) => release(link, entry)));
  }
}

async function addAll(link: Link, queue: Queue, entries: Entry[]): Promise<void> {
  const results = await addJobs(
    link,
    queue,
    entries.map(({ job }) => job),
  );
  for (const [index, entry] of entries.entries()) entry.result = results[index];
}

async function addToQueue(link: Link, queue: Queue, entries: Entry[]): Promise<void> {
  for (let start = 0; start < entries.length; start += CHUNK_SIZE) {
    let open = entries.slice(start, start + CHUNK_SIZE);
    while (open.length > 0) {
      await addRound(link, queue, open);
      open = open.filter(({ result }) => result === undefined);
      if (open.length > 0) await pause(BUSY_WAIT_MS);
    }
  }
}

async function store(link: Link, queue: Queue, entries: Entry[]): Promise<void> {
  const { epoch } = link;
  const replicas = entries.reduce((most, entry) => Math.max(most, entry.replicas), 0);
  try {
    await addToQueue(link, queue, entries);
    if (replicas > 0) await confirmReplicas(link, queue, epoch, replicas);
  } catch (error) {
    const failed: StoreResult = { status: 'failed', error: toError(error) };
    for (const entry of entries) {
      if (entry.result === undefined || entry.replicas > 0) entry.result = failed;
    }
  }
}

function toEntry(job: NewJob, replicas: number): Entry {
  try {
    return { job, replicas: checkEngineOptions(job) ?? replicas };
  } catch (error) {
    return { job, replicas, result: { status: 'failed', error: toError(error) } };
  }
}

export async function enqueue(
  link: Link,
  registry: Registry,
  jobs: NewJob[],
  replicas: number,
): Promise<StoreResult[]> {
  const entries = jobs.map((job) => toEntry(job, replicas));
  const byQueue = new Map<string, Entry[]>();
  for (const entry of entries.filter(({ result }) => result === undefined)) {
    const { queue } = entry.job;
    if (byQueue.get(queue)?.push(entry) === undefined) byQueue.set(queue, [entry]);
  }
  await Promise.all(
    [...byQueue].flatMap(([name, own]) => [
      registry.noteQueue(name),
      store(link, link.queue(name), own),
    ]),
  );
  return entries.map(({ result }) => result as StoreResult);
}
