import { checkName } from '@sluiceway/core/internal';
import type {
  EngineAdmin,
  EngineStats,
  JobHandle,
  JobPage,
  JobQuery,
  JobState,
  ProcessInfo,
  QueueStats,
} from '@sluiceway/jobs';
import type { Job } from 'bullmq';
import { identify, noteOf } from './job-format.js';
import { ifInPlace, type Link } from './link.js';
import { listJobs, readPlaces } from './listing.js';
import { Marks } from './marks.js';
import { toBullmqId } from './names.js';
import type { Registry, WorkerRecord } from './registry.js';

export interface Session {
  link: Link;
  registry: Registry;
}

type QueueCounts = QueueStats & Record<JobState | 'running', number>;

async function countQueue(link: Link, name: string): Promise<QueueCounts> {
  const queue = link.queue(name);
  const marks = new Marks(link, name);
  const [counts, paused, parked, retrying, [next]] = await Promise.all([
    link.call(() => queue.getJobCounts('waiting', 'prioritized', 'delayed', 'active', 'failed')),
    link.call(() => queue.isPaused()),
    marks.count('parked'),
    marks.count('retrying'),
    readPlaces(link, name, 'waiting', 0, 1),
  ]);
  // BullMQ 5 counts a paused queue's jobs apart.
  const {
    waiting = 0,
    paused: held = 0,
    prioritized = 0,
    delayed = 0,
    active = 0,
    failed = 0,
  } = counts;
  return {
    name,
    paused,
    waiting: waiting + held + prioritized,
    latencyMs: next === undefined ? 0 : Math.max(Date.now() - next.at, 0),
    // Marks outlive the jobs that another tool removed.
    parked: Math.min(parked, delayed),
    retrying: Math.min(retrying, delayed),
    scheduled: Math.max(delayed - parked - retrying, 0),
    running: active,
    dead: failed,
  };
}

/** The job, if it is still in the handle's state, as far as BullMQ tells states apart. */
async function find(
  link: Link,
  { id, queue, state, locator }: JobHandle,
): Promise<Job | undefined> {
  const job = await link.queue(queue).getJob(locator ?? toBullmqId(id));
  if (job === undefined) return undefined;
  if (state === 'dead') return (await job.isFailed()) ? job : undefined;
  return !job.finishedOn && (await job.isDelayed()) === (state !== 'waiting') ? job : undefined;
}

async function retry(link: Link, handle: JobHandle, job: Job): Promise<boolean> {
  if (handle.state === 'waiting') return false;
  const marks = new Marks(link, handle.queue);
  const { reason, dueAt } = await marks.recall(job.id as string, 'peek');
  if (!(await ifInPlace(handle.state === 'dead' ? job.retry('failed') : job.promote())))
    return false;
  if (reason !== undefined) await marks.remove(reason, job.id as string, dueAt as number);
  return true;
}

async function remove(link: Link, { queue }: JobHandle, job: Job): Promise<boolean> {
  if ((await link.queue(queue).remove(job.id as string)) !== 1) return false;
  const marks = new Marks(link, queue);
  await Promise.all([marks.recall(job.id as string, 'take'), marks.deleteMeta(job)]);
  return true;
}

async function describeWorker(link: Link, record: WorkerRecord): Promise<ProcessInfo> {
  const running = await Promise.all(
    record.running.map(async ([queue, id, startedAt]) => {
      const job = await link.call(() => link.queue(queue).getJob(id));
      return job === undefined ? [] : [{ ...identify(job, noteOf(job)), queue, startedAt }];
    }),
  );
  return { ...record, running: running.flat() };
}

export function createAdmin(open: () => Promise<Session>, named: readonly string[]): EngineAdmin {
  const queuesOf = async ({ registry }: Session): Promise<string[]> =>
    [...new Set([...named, ...(await registry.queues())])].sort();

  async function change(handles: JobHandle[], act: typeof retry): Promise<number> {
    const { link } = await open();
    const distinct = new Map(
      handles.map((each) => [JSON.stringify([each.queue, each.locator ?? each.id]), each]),
    );
    const changed = await Promise.all(
      [...distinct.values()].map((handle) =>
        link.call(async () => {
          const job = await find(link, handle);
          return job !== undefined && act(link, handle, job);
        }),
      ),
    );
    return changed.filter(Boolean).length;
  }

  async function steer(name: string, action: 'pause' | 'resume'): Promise<void> {
    checkName(name, `${action}: queue`);
    const { link, registry } = await open();
    await Promise.all([link.call(() => link.queue(name)[action]()), registry.noteQueue(name)]);
  }

  return {
    async stats(): Promise<EngineStats> {
      const session = await open();
      const all = await Promise.all(
        (await queuesOf(session)).map((name) => countQueue(session.link, name)),
      );
      const sum = (state: JobState | 'running'): number =>
        all.reduce((total, each) => total + each[state], 0);
      return {
        ...(await session.registry.totals()),
        waiting: sum('waiting'),
        scheduled: sum('scheduled'),
        retrying: sum('retrying'),
        parked: sum('parked'),
        dead: sum('dead'),
        running: sum('running'),
        queues: all.map(({ name, waiting, latencyMs, paused }) => ({
          name,
          waiting,
          latencyMs,
          paused,
        })),
      };
    },
    async list(query: JobQuery): Promise<JobPage> {
      const session = await open();
      const queues = query.queue === undefined ? await queuesOf(session) : [query.queue];
      return listJobs(session.link, queues, query);
    },
    retry: (handles) => change(handles, retry),
    delete: (handles) => change(handles, remove),
    async processes(): Promise<ProcessInfo[]> {
      const { link, registry } = await open();
      return Promise.all((await registry.workers()).map((record) => describeWorker(link, record)));
    },
    pause: (name) => steer(name, 'pause'),
    resume: (name) => steer(name, 'resume'),
  };
}
