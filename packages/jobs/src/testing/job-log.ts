import { AssertionError } from 'node:assert';
import { isDeepStrictEqual } from 'node:util';
import { checkOptions, quote } from '@sluiceway/core/internal';
import type { Codec } from '../codec.js';
import type { NewJob } from '../engine.js';
import type { AnyJobDefinition } from '../job-definition.js';
import type { Outcome } from '../outcome.js';
import type { JobFilter, PerformedJob } from './types.js';

type Target = AnyJobDefinition | string;

export const nameOf = (job: Target): string => (typeof job === 'string' ? job : job.name);

/** The jobs that were enqueued, or those that were performed. */
export class JobLog {
  entries: { job: NewJob; at: number; outcome?: Outcome }[] = [];

  constructor(
    private readonly verb: 'enqueued' | 'performed',
    private readonly codec: Codec,
  ) {}

  list<Payload>(target?: Target): PerformedJob<Payload>[] {
    return this.#of(target).map(({ job: { id, name, queue, priority, payload }, ...rest }) => ({
      ...{ id, name, queue, priority, ...rest },
      payload: this.codec.decode(payload),
    })) as PerformedJob<Payload>[];
  }

  assert(target: Target, filter: JobFilter = {}): void {
    checkOptions(filter, 'The filter', ['payload', 'queue', 'priority', 'at', 'times']);
    // Compared in stored form, so that two copies of one record are equal.
    const payload = this.codec.encode(filter.payload);
    const all = this.#of(target);
    const count = all.filter(
      ({ job, at }) =>
        (!('payload' in filter) || isDeepStrictEqual(job.payload, payload)) &&
        (filter.queue ?? job.queue) === job.queue &&
        (filter.priority ?? job.priority) === job.priority &&
        Number(filter.at ?? at) === at,
    ).length;
    if (filter.times === undefined ? count > 0 : count === filter.times) return;
    const seen = all.slice(0, 10).map(({ job }) => `\n  ${job.queue}: ${job.payloadJson}`);
    const wanted = `${quote(nameOf(target))} to be ${this.verb} with ${quote(filter)}`;
    throw new AssertionError({
      message: `Expected ${wanted}, but ${count} of ${all.length} matched.${seen.join('')}`,
    });
  }

  #of(target: Target | undefined): JobLog['entries'] {
    return this.entries.filter(({ job }) => target === undefined || job.name === nameOf(target));
  }
}
