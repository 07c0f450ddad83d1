import type { EngineAdmin, JobPage, JobQuery, JobState, StoredJob } from '@sluiceway/jobs';
import type { Masker } from './mask.js';

export interface JobFilter extends Pick<JobQuery, 'state' | 'queue' | 'search'> {
  /** Only the jobs of these ids. */
  ids?: readonly string[];
}

export const JOB_STATES: readonly JobState[] = [
  'waiting',
  'scheduled',
  'retrying',
  'parked',
  'dead',
];

const JOBS_PER_STEP = 1_000;

function shows({ name, id, payload, error }: StoredJob, search: string): boolean {
  const sought = search.toLowerCase();
  const inJson = JSON.stringify(sought).slice(1, -1);
  return [name, id, JSON.stringify(payload), error?.name, error?.message].some((text) =>
    [sought, inJson].some((form) => text?.toLowerCase().includes(form)),
  );
}

/** The engine searches whole payloads, so a job that matches only by a masked value is left out. */
async function readPage(
  admin: EngineAdmin,
  mask: Masker,
  { ids, ...query }: JobFilter & JobQuery,
): Promise<JobPage> {
  const { search } = query;
  const { jobs, cursor } = await admin.list(query);
  const matches = (job: StoredJob): boolean =>
    (ids?.includes(job.id) ?? true) && (!search || shows(job, search));
  return { jobs: jobs.map(mask).filter(matches), cursor };
}

/** Reads until the page is full or the time is up. The cursor carries the search on. */
export async function findJobs(
  admin: EngineAdmin,
  mask: Masker,
  query: JobFilter & { limit: number; cursor?: string | undefined },
  budgetMs: number = Number.POSITIVE_INFINITY,
): Promise<JobPage> {
  const deadline = performance.now() + budgetMs;
  const jobs: StoredJob[] = [];
  let { cursor } = query;
  do {
    const limit = Math.min(query.limit - jobs.length, JOBS_PER_STEP);
    const page = await readPage(admin, mask, { ...query, cursor, limit });
    jobs.push(...page.jobs);
    cursor = page.cursor;
  } while (cursor !== undefined && jobs.length < query.limit && performance.now() < deadline);
  return { jobs, cursor };
}

/** Retries or deletes every match, and yields how many each step changed. */
export async function* changeMatches(
  admin: EngineAdmin,
  mask: Masker,
  verb: 'retry' | 'delete',
  filter: JobFilter,
): AsyncGenerator<number> {
  // A job that fails again comes back while this runs, and must not be retried twice.
  const retried = new Set<string>();
  const keyOf = ({ queue, id }: StoredJob): string => `${id} ${queue}`;
  let cursor: string | undefined;
  for (;;) {
    const page = await readPage(admin, mask, { ...filter, cursor, limit: JOBS_PER_STEP });
    const jobs = page.jobs.filter((job) => !retried.has(keyOf(job)));
    if (verb === 'retry') for (const job of jobs) retried.add(keyOf(job));
    const count = jobs.length === 0 ? 0 : await admin[verb](jobs);
    yield count;
    if (page.cursor === undefined) return;
    // A cursor may be an offset, which a removal moves: read the same place until it is clean.
    if (count === 0) cursor = page.cursor;
  }
}
