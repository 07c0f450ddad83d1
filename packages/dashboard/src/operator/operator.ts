import { SluicewayError } from '@sluiceway/core';
import { quote, toError } from '@sluiceway/core/internal';
import type { Engine, JobHandle } from '@sluiceway/jobs';
import {
  createKillswitch,
  type KillswitchMode,
  type KillswitchSetOptions,
} from '@sluiceway/killswitch';
import { createSettings, type Redis, type SettingValue } from '@sluiceway/redis';
import { freeLimitHolder, type LimitRef } from '@sluiceway/throttle';
import { counted } from '../views/format.js';
import { type Author, type Change, recordChange } from './change-log.js';
import { changeMatches, type JobFilter } from './find-jobs.js';
import { createMasker, type Masker } from './mask.js';

type JobVerb = 'retry' | 'delete';

/** The changes that the page and the commands share. Each is written to the log of changes. */
export interface Operator {
  pauseQueue(queue: string): Promise<Change>;
  resumeQueue(queue: string): Promise<Change>;
  changeJob(verb: JobVerb, job: JobHandle): Promise<Change>;
  changeJobs(verb: JobVerb, filter: JobFilter): Promise<Change>;
  setKillswitch(
    name: string,
    mode: KillswitchMode,
    options: Omit<KillswitchSetOptions, 'author'>,
  ): Promise<Change>;
  clearKillswitch(name: string): Promise<Change>;
  setSetting(name: string, value: SettingValue): Promise<Change>;
  unsetSetting(name: string): Promise<Change>;
  freeHolder(limit: LimitRef, holder: string): Promise<Change>;
  /** Logs a change that was made some other way. */
  record(change: Change): Promise<Change>;
}

const PAST: Record<JobVerb, string> = { retry: 'Retried', delete: 'Deleted' };

export function describeFilter({ queue, search, ids }: JobFilter): string {
  const parts = [
    queue !== undefined && ` in queue ${quote(queue)}`,
    search && ` matching ${quote(search)}`,
    ids && ` with the id ${ids.map(quote).join(' or ')}`,
  ];
  return parts.filter(Boolean).join('');
}

/** A typo in an emergency must not pass for a stop. */
function doubtAbout(name: string, known: string[]): string | undefined {
  if (known.length === 0) return 'No worker with the killswitch middleware has been seen here.';
  if (name.includes('*') || known.includes(name)) return undefined;
  return `No worker has listed a job named ${quote(name)}; check its spelling.`;
}

export function createOperator(
  {
    redis,
    engine,
    mask = createMasker(undefined),
  }: { redis: Redis; engine: Engine; mask?: Masker },
  author: Author,
): Operator {
  const { admin } = engine;
  const killswitch = createKillswitch(redis);
  const settings = createSettings(redis);
  const record = (change: Change): Promise<Change> => recordChange(redis, author, change);
  const done = (action: string, message: string, warning?: string): Promise<Change> =>
    record({ action, changed: true, message, warning });
  const unchanged = (action: string, message: string): Change => ({
    action,
    changed: false,
    message,
  });

  return {
    record,
    async pauseQueue(queue) {
      const isKnown = (await admin.stats()).queues.some(({ name }) => name === queue);
      await admin.pause(queue);
      const warning = isKnown ? undefined : 'No queue of that name is in use; check its spelling.';
      return done('queue.pause', `Paused queue ${quote(queue)}.`, warning);
    },
    async resumeQueue(queue) {
      // BullMQ can hold a paused queue that the engine has not heard of.
      const known = (await admin.stats()).queues.find(({ name }) => name === queue);
      await admin.resume(queue);
      if (known?.paused === false)
        return unchanged('queue.resume', `Queue ${quote(queue)} was not paused.`);
      const warning = known ? undefined : 'No queue of that name is in use; check its spelling.';
      return done('queue.resume', `Resumed queue ${quote(queue)}.`, warning);
    },
    async changeJob(verb, job) {
      const action = `job.${verb}`;
      if ((await admin[verb]([job])) === 0)
        return unchanged(action, `That job is no longer ${job.state}.`);
      return done(
        action,
        `${PAST[verb]} ${job.state} job ${quote(job.id)} in queue ${quote(job.queue)}.`,
      );
    },
    async changeJobs(verb, filter) {
      let count = 0;
      const soFar = (): Change => ({
        action: `job.${verb}`,
        changed: count > 0,
        count,
        message: `${PAST[verb]} ${counted(count, `${filter.state} job`)}${describeFilter(filter)}.`,
      });
      try {
        for await (const more of changeMatches(admin, mask, verb, filter)) count += more;
      } catch (cause) {
        if (count === 0) throw cause;
        const message = `${(await record(soFar())).message} Then it stopped: ${toError(cause).message}`;
        throw new SluicewayError('CHANGE_INCOMPLETE', message, { cause });
      }
      return record(soFar());
    },
    async setKillswitch(name, mode, options) {
      const known = await killswitch.knownJobs();
      await killswitch.set(name, mode, { ...options, author: author.actor });
      const { ttl, abort, reason } = options;
      const terms = `${ttl ? ` for ${ttl}` : ''}${abort ? ', aborting running jobs' : ''}`;
      const message = `Set kill switch ${quote(name)} to ${mode}${terms}${reason ? `: ${quote(reason)}` : ''}.`;
      return done('killswitch.set', message, doubtAbout(name, known));
    },
    async clearKillswitch(name) {
      const action = 'killswitch.clear';
      if (await killswitch.clear(name)) return done(action, `Cleared kill switch ${quote(name)}.`);
      return unchanged(action, `There is no kill switch ${quote(name)}.`);
    },
    async setSetting(name, value) {
      const before = await settings.get(name);
      await settings.set(name, value);
      const was = before === undefined ? '' : `; it was ${quote(before)}`;
      return done('setting.set', `Set ${quote(name)} to ${quote(value)}${was}.`);
    },
    async unsetSetting(name) {
      const before = await settings.get(name);
      if (before === undefined) return unchanged('setting.unset', `${quote(name)} is not set.`);
      await settings.unset(name);
      return done('setting.unset', `Unset ${quote(name)}; it was ${quote(before)}.`);
    },
    async freeHolder(limit, holder) {
      const slot = `${quote(limit.name)}${limit.key === '' ? '' : ` for ${quote(limit.key)}`}`;
      if (await freeLimitHolder(redis, limit, holder)) {
        return done('limit.free', `Freed the slot of ${quote(holder)} in ${slot}.`);
      }
      return unchanged('limit.free', `${quote(holder)} holds no slot of ${slot}.`);
    },
  };
}
