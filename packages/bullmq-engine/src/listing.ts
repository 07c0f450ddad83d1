import { checkChoice, checkInteger, invalidSetting } from '@sluiceway/core/internal';
import type { JobPage, JobQuery, JobState, StoredJob } from '@sluiceway/jobs';
import type { Job, Queue } from 'bullmq';
import { dueAt, identify, noteOf } from './job-format.js';
import type { Link } from './link.js';
import { Marks, type Recalled, savedMetaOf } from './marks.js';

const STATES: JobState[] = ['waiting', 'scheduled', 'retrying', 'parked', 'dead'];
// How many jobs of each queue one call reads, where a filter may pass few of them.
const FILTERED_READ = 200;
const NOTHING: Recalled = { saved: [], reason: undefined, dueAt: undefined };

/** BullMQ runs the jobs without a priority first. */
async function readWaiting(queue: Queue, offset: number, count: number): Promise<Job[]> {
  const [plain, plainCount] = await Promise.all([
    queue.getWaiting(offset, offset + count - 1),
    queue.getWaitingCount(),
  ]);
  if (plain.length >= count) return plain;
  const start = Math.max(offset - plainCount, 0);
  return [...plain, ...(await queue.getPrioritized(start, start + count - plain.length - 1))];
}

async function readJobs(
  link: Link,
  name: string,
  state: JobState,
  offset: number,
  count: number,
): Promise<(Job | undefined)[]> {
  const queue = link.queue(name);
  if (state === 'waiting') return readWaiting(queue, offset, count);
  if (state === 'dead') return queue.getFailed(offset, offset + count - 1);
  if (state === 'scheduled') return queue.getDelayed(offset, offset + count - 1);
  const ids = await new Marks(link, name).ids(state, offset, count);
  // Another tool may have promoted or removed a job, and left its mark.
  return Promise.all(
    ids.map((id) =>
      queue.getJob(id).then(async (job) => ((await job?.isDelayed()) ? job : undefined)),
    ),
  );
}

function errorOf({ failedReason: message, stacktrace }: Job): StoredJob['error'] {
  const stack = stacktrace?.at(-1);
  if (!message && stack === undefined) return undefined;
  return { name: /^[^\s:]+/.exec(stack ?? '')?.[0] ?? 'Error', message: message ?? '', stack };
}

async function describe(
  marks: Marks,
  queue: string,
  state: JobState,
  job: Job,
): Promise<StoredJob> {
  const note = noteOf(job);
  const kept = job.attemptsStarted > 0 ? await marks.recall(job.id as string, 'peek') : NOTHING;
  const isMarked = kept.reason !== 'deferred' && (kept.dueAt ?? 0) > Date.now();
  const at = job.finishedOn ?? kept.dueAt ?? dueAt(job);
  const error = errorOf(job);
  const saved = savedMetaOf(kept, job);
  return {
    ...identify(job, note),
    queue,
    state: state === 'scheduled' && isMarked ? (kept.reason as JobState) : state,
    locator: job.id,
    meta: saved === undefined ? (note?.meta ?? {}) : JSON.parse(saved.json),
    failures: job.attemptsMade,
    at: state === 'waiting' ? Math.min(at, Date.now()) : at,
    ...(error && { error }),
  };
}

/** Up to `count` places of one queue, in its own order. A place whose job has gone is undefined. */
export function readPlaces(
  link: Link,
  queue: string,
  state: JobState,
  offset: number,
  count: number,
): Promise<(StoredJob | undefined)[]> {
  const marks = new Marks(link, queue);
  return link.call(async () => {
    const jobs = await readJobs(link, queue, state, offset, count);
    return Promise.all(jobs.map((job) => job && describe(marks, queue, state, job)));
  });
}

function parseCursor(cursor: string | undefined): Map<string, number> {
  try {
    const offsets = new Map<string, number>(JSON.parse(cursor ?? '[]'));
    for (const offset of offsets.values()) checkInteger(offset, 'offset', 0);
    return offsets;
  } catch {
    throw invalidSetting('list: cursor', cursor, "use the previous page's cursor");
  }
}

function matches({ name, id, payload, error }: StoredJob, search: string): boolean {
  const texts = [name, id, JSON.stringify(payload), error?.name, error?.message];
  return texts.some((text) => text?.toLowerCase().includes(search));
}

/** Merges the queues' own orders by time. The cursor holds how far each has been read. */
export async function listJobs(link: Link, queues: string[], query: JobQuery): Promise<JobPage> {
  const state = checkChoice(query.state, 'list: state', STATES);
  const limit = checkInteger(query.limit ?? 25, 'list: limit', 1, 1_000);
  const search = query.search?.toLowerCase();
  const offsets = parseCursor(query.cursor);
  const count = Math.max(limit + 1, search || state === 'scheduled' ? FILTERED_READ : 0);
  const lanes = await Promise.all(
    queues.map(async (queue) => {
      const places = await readPlaces(link, queue, state, offsets.get(queue) ?? 0, count);
      return { queue, places, hasMore: places.length >= count };
    }),
  );
  const rank = ({ places: [job] }: (typeof lanes)[number]): number =>
    job === undefined ? Number.NEGATIVE_INFINITY : state === 'dead' ? -job.at : job.at;
  const jobs: StoredJob[] = [];
  // A queue whose unread jobs could come next ends the page.
  while (
    jobs.length < limit &&
    lanes.every(({ places, hasMore }) => places.length > 0 || !hasMore)
  ) {
    const open = lanes.filter(({ places }) => places.length > 0);
    if (open.length === 0) break;
    const { queue, places } = open.reduce((first, lane) =>
      rank(lane) < rank(first) ? lane : first,
    );
    const job = places.shift();
    offsets.set(queue, (offsets.get(queue) ?? 0) + 1);
    if (job?.state === state && (!search || matches(job, search))) jobs.push(job);
  }
  const isLast = lanes.every(({ places, hasMore }) => places.length === 0 && !hasMore);
  return isLast ? { jobs } : { jobs, cursor: JSON.stringify([...offsets]) };
}
