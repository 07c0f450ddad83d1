import type { JobRef } from '@sluiceway/jobs';
import type { Job } from 'bullmq';
import { ifInPlace, type Link } from './link.js';
import { Marks } from './marks.js';
import { bullmqIdsOf } from './names.js';

interface Parked {
  /** The place of its reference in the call. */
  index: number;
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
  return job === undefined ? [] : [{ index, job, marks, dueAt }];
}

export async function wake(link: Link, refs: JobRef[]): Promise<boolean[]> {
  const lookUps = refs.flatMap(({ id, queue }, index) =>
    bullmqIdsOf(id).map((candidate) => findParked(link, queue, candidate, index)),
  );
  const parked = (await Promise.all(lookUps)).flat();
  const promoted = await Promise.all(
    parked.map(({ job }) => link.call(() => ifInPlace(job.promote()))),
  );
  const woken = parked.filter((_, index) => promoted[index]);
  // BullMQ promotes to the back. A job that waited there would leave the slot it was given idle.
  await Promise.allSettled(
    woken
      .toReversed()
      .flatMap(({ job, marks, dueAt }) => [
        link.call(() => job.changePriority({ priority: job.priority, lifo: true })),
        marks.remove('parked', job.id as string, dueAt),
      ]),
  );
  const results = refs.map(() => false);
  for (const { index } of woken) results[index] = true;
  return results;
}
