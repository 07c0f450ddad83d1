import type { JobRef } from '@sluiceway/jobs';
import type { Queue } from 'bullmq';
import { ifInPlace, type Link } from './link.js';
import { Marks, stubOf } from './marks.js';
import { bullmqIdsOf } from './names.js';

// Each move to the front scans BullMQ's waiting list, so a larger wake stays at the back.
const MAX_MOVED = 100;
// With more woken jobs than this still waiting, workers are busy, and the front would gain nothing.
const MAX_LEADERS = 8;

interface Parked {
  /** The place of its reference in the call. */
  index: number;
  queue: string;
  id: string;
  /** Of its mark, if it has one. */
  dueAt: number | undefined;
}

async function findParked(link: Link, queue: string, id: string, index: number): Promise<Parked[]> {
  const marks = new Marks(link, queue);
  const recalled = await marks.recall(id, 'peek');
  if (recalled.reason === 'parked') {
    marks.handOver(id, recalled);
    return [{ index, queue, id, dueAt: recalled.dueAt }];
  }
  if (recalled.stub === undefined) return [];
  const job = await link.call(() => link.queue(queue).getJob(id));
  return job && stubOf(job) === recalled.stub ? [{ index, queue, id, dueAt: undefined }] : [];
}

async function promote(link: Link, { queue, id }: Parked): Promise<boolean> {
  // Promoting needs only the id, so the job is not read.
  const job = new link.bullmq.Job(link.queue(queue), '', undefined, {}, id);
  const isPromoted = await link.call(() => ifInPlace(job.promote()));
  if (!isPromoted) new Marks(link, queue).withdraw(id);
  return isPromoted;
}

/** BullMQ promotes to the back, where a job would leave the slot that it was given idle. */
async function moveToFront(queue: Queue, ids: string[]): Promise<void> {
  if (ids.length === 0 || ids.length > MAX_MOVED) return;
  if ((await queue.getJobCountByTypes('waiting', 'prioritized')) <= 1) return;
  const [front, ...read] = await Promise.all([
    queue.getWaiting(0, MAX_LEADERS),
    ...ids.map((id) => queue.getJob(id)),
  ]);
  const jobs = read.filter((job) => job !== undefined);
  // Jobs that were woken or put back earlier must stay ahead.
  const leaders = front.findIndex(({ attemptsStarted }) => attemptsStarted === 0);
  // Jobs with a priority wait apart from that list.
  const moving =
    leaders < 0
      ? jobs.filter(({ priority }) => priority > 0)
      : [...front.slice(0, leaders), ...jobs];
  await Promise.allSettled(
    moving.toReversed().map((job) => job.changePriority({ priority: job.priority, lifo: true })),
  );
}

export async function wake(link: Link, refs: JobRef[]): Promise<boolean[]> {
  const lookUps = refs.flatMap(({ id, queue }, index) =>
    bullmqIdsOf(id).map((candidate) => findParked(link, queue, candidate, index)),
  );
  const parked = (await Promise.all(lookUps)).flat();
  const promoted = await Promise.all(parked.map((job) => promote(link, job)));
  const woken = parked.filter((_, index) => promoted[index]);
  // The jobs are ready whatever becomes of these.
  await Promise.allSettled([
    ...[...new Set(woken.map(({ queue }) => queue))].map((name) => {
      const ids = woken.filter(({ queue }) => queue === name).map(({ id }) => id);
      return link.call(() => moveToFront(link.queue(name), ids));
    }),
    ...woken.map(
      ({ queue, id, dueAt }) =>
        dueAt !== undefined && new Marks(link, queue).remove('parked', id, dueAt),
    ),
  ]);
  const results = refs.map(() => false);
  for (const { index } of woken) results[index] = true;
  return results;
}
