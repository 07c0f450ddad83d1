import type { MetricLabels } from '../model/labels.js';
import {
  count,
  countFields,
  type Fields,
  type Named,
  type PackageRule,
  rule,
  time,
} from './event-rule.js';

type Timed = { durationMs: number };
type Merged = { merge: string };

// Every process that reports gives the whole fleet's figure, so one that has gone quiet drops out.
const REPORTED_BY_ANY = { merge: 'latest', ttl: '10m' } as const;

function holds(channel: string, name: string): PackageRule {
  return count<{ job: Named & { queue: string }; rule: string; action: string }>(
    channel,
    name,
    'Jobs that met a full limit, by rule and by what became of them.',
    ({ job, rule, action }) => ({ job_name: job.name, queue: job.queue, rule, action }),
  );
}

function capacity(name: string, field: string, help: string): PackageRule {
  const gauge = rule<Named & Record<string, number | undefined>>(
    { type: 'gauge', help, ...REPORTED_BY_ANY },
    `limited_capacity_worker_${name}`,
    'limited-capacity:reported',
    (event, metric) => {
      const value = event[field];
      if (value !== undefined) metric.observe(value, { worker: event.name });
    },
  );
  return { ...gauge, unprefixed: true };
}

const none = (): MetricLabels => ({});
const byJob = ({ name }: { name?: string }): MetricLabels => ({ job_name: name });
const byBackfill = ({ name }: Named): MetricLabels => ({ backfill: name });
const byMerge = ({ merge }: Merged): MetricLabels => ({ merge });
const duration = ({ durationMs }: Timed): number => durationMs;

const throttle = [
  holds('throttle:held', 'throttle_holds_total'),
  count('throttle:lease-lost', 'throttle_leases_lost_total', 'Holders that lost their slot.', none),
  count(
    'throttle:cooled-down',
    'throttle_cooldowns_total',
    'Times that a queue was skipped for a while.',
    ({ queue }) => ({ queue }),
  ),
  time<Named & { acquired: boolean; waitedMs: number }>(
    'throttle:semaphore',
    'semaphore_wait_seconds',
    'Time spent asking for a slot.',
    ({ name, acquired }) => ({ semaphore: name, outcome: acquired ? 'acquired' : 'refused' }),
    ({ waitedMs }) => waitedMs,
  ),
];

const rateLimiter = [
  holds('rate-limiter:held', 'rate_limiter_holds_total'),
  count<Named & { allowed: boolean; reason?: string }>(
    'rate-limiter:decided',
    'rate_limiter_decisions_total',
    'Calls of take and wait, by their answer.',
    ({ name, allowed, reason }) => ({
      limiter: name,
      outcome: allowed ? 'allowed' : 'denied',
      reason,
    }),
  ),
];

const killswitch = [
  count(
    'killswitch:stopped',
    'killswitch_stops_total',
    'Jobs that a switch stopped.',
    ({ name, queue, mode, stage }) => ({ job_name: name, queue, mode, stage }),
  ),
  rule<{ switches: Fields[] }>(
    { type: 'gauge', help: '1 for each switch that is set.', merge: 'max' },
    'killswitch_active',
    'killswitch:changed',
    ({ switches }, metric) => {
      metric.removeAll();
      for (const { name, mode } of switches) metric.observe(1, { switch: name, mode });
    },
  ),
];

const limitedCapacity = [
  capacity('running_jobs', 'runningJobs', 'Jobs that hold a slot.'),
  capacity('max_running_jobs', 'maxRunningJobs', 'Jobs that may run at once.'),
  capacity('remaining_work_count', 'remainingWorkCount', 'Work left in the backlog.'),
];

const chainedJob = [
  count('chained-job:started', 'chained_job_starts_total', 'Runs that began.', byJob),
  count('chained-job:completed', 'chained_job_completions_total', 'Runs that ended.', byJob),
  count(
    'chained-job:stopped',
    'chained_job_stopped_chains_total',
    'Chains that were dropped or died.',
    byJob,
  ),
  countFields(
    'chained-job:worked',
    'chained_job_items_total',
    'Items that were worked on.',
    ['done', 'retried', 'failed'],
    byJob,
  ),
  time<Named & Timed>(
    'chained-job:worked',
    'chained_job_slice_seconds',
    "A chain's time slices.",
    byJob,
    duration,
  ),
];

const batch = [
  count('batch:created', 'batch_creations_total', 'Batches that were created.', none),
  count<{ succeeded: boolean }>(
    'batch:completed',
    'batch_completions_total',
    'Batches whose jobs have all ended.',
    ({ succeeded }) => ({ outcome: succeeded ? 'succeeded' : 'failed' }),
  ),
  count(
    'batch:callback-enqueued',
    'batch_callbacks_total',
    'Callbacks that were enqueued.',
    ({ kind }) => ({ kind }),
  ),
];

const backfill = [
  count<Named & { rows: number }>(
    'backfill:batch',
    'backfill_rows_total',
    'Rows that were processed.',
    byBackfill,
    ({ rows }) => rows,
  ),
  time<Named & Timed>(
    'backfill:batch',
    'backfill_batch_seconds',
    'Time that a batch took.',
    byBackfill,
    duration,
  ),
  count<Named & { reason: string; signal?: string; waitMs: number }>(
    'backfill:held',
    'backfill_held_seconds_total',
    'Time spent waiting, by reason.',
    ({ name, reason, signal }) => ({ backfill: name, reason, signal }),
    ({ waitMs }) => waitMs / 1000,
  ),
  count(
    'backfill:failed',
    'backfill_failures_total',
    'Batches that failed, and rows set aside.',
    ({ name, scope }) => ({ backfill: name, scope }),
  ),
  count('backfill:state', 'backfill_transitions_total', 'Changes of state.', ({ name, state }) => ({
    backfill: name,
    state,
  })),
];

const merge = [
  count<Merged & { count: number }>(
    'migration-core:requested',
    'merge_requests_total',
    'Subjects that were asked to move.',
    byMerge,
    (event) => event.count,
  ),
  count<Merged>(
    'migration-core:completed',
    'merge_completions_total',
    'Subjects that have moved.',
    byMerge,
  ),
  time<Merged & Timed>(
    'migration-core:completed',
    'merge_subject_seconds',
    "From a subject's request to its end.",
    byMerge,
    duration,
  ),
  count(
    'migration-core:failed',
    'merge_failures_total',
    'Subjects that failed.',
    ({ merge, stage }) => ({ merge, stage }),
  ),
  count<Merged & { model: string; outcome: string; count: number }>(
    'migration-core:records',
    'merge_records_total',
    'Records, by what was done with them.',
    ({ merge, model, outcome }) => ({ merge, model, outcome }),
    (event) => event.count,
  ),
  count<Merged & { type: string; sent: boolean }>(
    'migration-core:message',
    'merge_messages_total',
    'Messages to subjects.',
    ({ merge, type, sent }) => ({ merge, type, outcome: sent ? 'sent' : 'failed' }),
  ),
  rule<Merged & { stage: string; pending: number; inProgress: number; failed: number }>(
    { type: 'gauge', help: 'Subjects that have not got past the stage.', ...REPORTED_BY_ANY },
    'merge_backlog_subjects',
    'migration-core:backlog',
    ({ merge, stage, pending, inProgress, failed }, metric) => {
      metric.set(pending, { merge, stage, state: 'pending' });
      metric.set(inProgress, { merge, stage, state: 'in_progress' });
      metric.set(failed, { merge, stage, state: 'failed' });
    },
  ),
];

const handoff = [
  count('domain-handoff:started', 'handoff_starts_total', 'Handoffs that began.', ({ entry }) => ({
    entry,
  })),
  count(
    'domain-handoff:completed',
    'handoff_completions_total',
    'Handoffs that ended well.',
    ({ outcome }) => ({ outcome }),
  ),
  count(
    'domain-handoff:failed',
    'handoff_failures_total',
    'Handoffs that failed.',
    ({ site, reason }) => ({ site, reason }),
  ),
  count(
    'domain-handoff:storage-copied',
    'handoff_storage_copies_total',
    'Copies of localStorage.',
    ({ outcome }) => ({ outcome }),
  ),
];

const engine = [
  count(
    'redis-engine:recovered',
    'job_recoveries_total',
    "Dead workers' jobs that were put back.",
    ({ name, queue }) => ({ job_name: name, queue }),
  ),
  count(
    'redis-engine:unparsable',
    'unparsable_jobs_total',
    'Entries of a queue that were no job.',
    ({ queue }) => ({ queue }),
  ),
  count(
    'redis-engine:session-lost',
    'worker_sessions_lost_total',
    'Times that a live worker was taken for dead.',
    none,
  ),
];

export const PACKAGE_RULES = {
  throttle,
  rateLimiter,
  killswitch,
  limitedCapacity,
  chainedJob,
  batch,
  backfill,
  merge,
  handoff,
  engine,
};

export type PackageGroup = keyof typeof PACKAGE_RULES;
