import { setTimeout as delay } from 'node:timers/promises';
import type { Batches } from '@sluiceway/batch';
import type { Duration } from '@sluiceway/core';
import type { JobDefinition, Jobs } from '@sluiceway/jobs';
import { now, type Recorder } from '../history.js';
import type { Random } from '../random.js';
import { LEASE_MS } from '../terms.js';
import type { Task, Workload } from './workload.js';

const BURST = 6;

export interface ProducerParts {
  name: string;
  jobs: Jobs;
  batches: Batches;
  workload: Workload;
  random: Random;
  record: Recorder;
  /** How long batches and ids are kept. */
  ttl: Duration;
}

/** Gives the things that an application does, to be done in turn. Each may fail in an outage. */
export function producerSteps(parts: ProducerParts): (() => Promise<void>)[] {
  const { jobs, batches, workload, random, record, ttl } = parts;
  let serial = 0;
  const nextId = (kind: string): string => `${kind}-${parts.name}-${++serial}`;
  const task = (tenant: string = random.pick(['a', 'b'])): Task => ({
    tenant,
    // A few outlast their lease, and so depend on its renewal.
    holdMs: random.between(1, 80) === 1 ? LEASE_MS * 1.5 : random.between(1, 50),
    failsOnce: random.between(1, 4) === 1,
  });

  async function burst(job: JobDefinition<Task>): Promise<void> {
    const { tenant } = task();
    const tasks = Array.from({ length: BURST }, (_, index) => task(index < 4 ? tenant : 'c'));
    const from = now();
    for (const { id, status } of await jobs.enqueueMany(job, tasks)) {
      if (status === 'enqueued') record({ type: 'acknowledged', id, from });
    }
  }

  /** Sends one job several times under one id, as a caller does who is unsure of the first. */
  async function repeat(): Promise<void> {
    const options = { id: nextId('repeat'), idWindow: ttl, delay: random.pick([0, 0, 400]) };
    const from = now();
    const send = async (afterMs: number): Promise<void> => {
      await delay(afterMs);
      await jobs.enqueue(workload.plain, task(), options);
      record({ type: 'acknowledged', id: options.id, from });
    };
    await Promise.allSettled([send(0), send(0), send(200)]);
  }

  async function batch(): Promise<void> {
    const isDoomed = random.between(1, 3) === 1;
    const { callback, plain, limited, doomed } = workload;
    const options = {
      onComplete: callback.with({ kind: 'complete' }),
      onSuccess: callback.with({ kind: 'success' }),
      onDeath: callback.with({ kind: 'death' }),
      lease: LEASE_MS * 2,
      ttl,
    };
    const members: string[] = [];
    const from = now();
    const { id } = await batches.create(jobs, options, async (open) => {
      record({ type: 'batch-opened', batch: open.id, from });
      for (const job of [plain, limited, plain]) members.push((await open.enqueue(job, task())).id);
      if (isDoomed) await open.enqueue(doomed, task());
    });
    record({ type: 'batch-filled', batch: id, members, isDoomed });
    for (const member of members) record({ type: 'acknowledged', id: member, from });
  }

  async function chain(): Promise<void> {
    const payload = { chain: nextId('chain'), size: random.between(5, 14) };
    const from = now();
    await jobs.enqueue(workload.chain, payload);
    record({ type: 'chain-acknowledged', ...payload, from });
  }

  const { limited, metered, paced, guarded, plain } = workload;
  const bursts = [limited, metered, paced, guarded, plain].map((job) => () => burst(job));
  return random.shuffle([...bursts, repeat, batch, chain]);
}
