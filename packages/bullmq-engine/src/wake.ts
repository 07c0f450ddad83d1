import type { JobRef } from '@sluiceway/jobs';
import type { Job, Queue } from 'bullmq';
import { ifInPlace, type Link } from './link.js';
import { Marks } from './marks.js';
import { bullmqIdsOf } from './names.js';

// Each move to the front scans BullMQ's waiting list, so a larger wake stays at the back.
const MAX_MOVED = 100;
// With more woken jobs than this still waiting, workers are busy, and the front would gain nothing.
const MAX_LEADERS = 8;

interface Parked {
  /** The place of its reference in the call. */
  index: number;
  queue: string;
  job: Job;
  marks: Marks;
  dueAt: number;
}

async function findParked(link: Link, queue: string, id: string, index: number): Promise<Parked[]> {
  const marks = new Marks(link, queue);
  const reading = link.call(() => link.queue(queue).getJob(id));
  // Without a mark the id may not even name a job, so the read's fate is of no interest.
  reading.catch(() => {});
  const dueAt = await marks.parkedUntil(id);
  if (dueAt === undefined) return [];
  const job = await reading;
  return job === undefined ? [] : [{ index, queue, job, marks, dueAt }];
}

/**
 * The jobs at the front that were woken or put back earlier, and must stay ahead. Undefined where
 * the back is the right place: no job that has yet to start is near the front.
 */
async function readLeaders(queue: Queue): Promise<Job[] | undefined> {
  const [first] = await queue.getWaiting(0, 0);
  if (first === undefined) return undefined;
  if (first.attemptsStarted === 0) return [];
  const front = await queue.getWaiting(0, MAX_LEADERS);
  const count = front.findIndex(({ attemptsStarted }) => attemptsStarted === 0);
  return count < 0 ? undefined : front.slice(0, count);
}

/** BullMQ promotes to the back, where a job would leave the slot that it was given idle. */
async function moveToFront(link: Link, jobs: Job[], leaders: Job[] | undefined): Promise<void> {
  if (jobs.length === 0 || jobs.length > MAX_MOVED) return;
  // Jobs with a priority wait apart from the list that `leaders` describes.
  const moving = leaders ? [...leaders, ...jobs] : jobs.filter(({ priority }) => priority > 0);
  await Promise.allSettled(
    moving
      .toReversed()
      .map((job) => link.call(() => job.changePriority({ priority: job.priority, lifo: true }))),
  );
}

export async function wake(link: Link, refs: JobRef[]): Promise<boolean[]> {
  const queues = [...new Set(refs.map(({ queue }) => queue))];
  const lookUps = refs.flatMap(({ id, queue }, index) =>
    bullmqIdsOf(id).map((candidate) => findParked(link, queue, candidate, index)),
  );
  const [found, leaders] = await Promise.all([
    Promise.all(lookUps),
    Promise.all(queues.map((queue) => link.call(() => readLeaders(link.queue(queue))))),
  ]);
  const parked = found.flat();
  const promoted = await Promise.all(
    parked.map(({ job }) => link.call(() => ifInPlace(job.promote()))),
  );
  const woken = parked.filter((_, index) => promoted[index]);
  // The jobs are ready whatever becomes of these.
  await Promise.allSettled([
    ...queues.map((name, index) => {
      const jobs = woken.filter(({ queue }) => queue === name).map(({ job }) => job);
      return moveToFront(link, jobs, leaders[index]);
    }),
    ...woken.map(({ job, marks, dueAt }) => marks.remove('parked', job.id as string, dueAt)),
  ]);
  const results = refs.map(() => false);
  for (const { index } of woken) results[index] = true;
  return results;
}
