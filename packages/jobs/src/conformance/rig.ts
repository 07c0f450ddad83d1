import assert from 'node:assert/strict';
import { createLogger } from '@sluiceway/core';
import { pause } from '@sluiceway/core/internal';
import { createJobs } from '../create-jobs.js';
import { defineJob } from '../define-job.js';
import type { Engine } from '../engine.js';
import type { EngineStats } from '../engine-admin.js';
import type { JobContext, JobDefinition, JobSettings } from '../job-definition.js';
import type { Jobs } from '../jobs.js';
import type { Outcome } from '../outcome.js';

export type EngineFeature = 'priority' | 'strict-order' | 'weights' | 'wildcards';
export type Cases = Record<string, (rig: Rig) => Promise<void>>;

const DEADLINE_MS = 30_000;

export interface Run {
  payload: unknown;
  job: JobContext;
  at: number;
}

/** Repeats `check` until it passes. */
export async function until(check: () => unknown): Promise<void> {
  const deadline = Date.now() + DEADLINE_MS;
  for (;;) {
    try {
      await check();
      return;
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
    await pause(5);
  }
}

/** Thrown from `perform`, it ends the run with the outcome. */
export function endWith(outcome: Outcome): Error {
  return Object.assign(new Error(outcome.type), { jobOutcome: outcome });
}

/** One case's engine, with a job runtime on it and a record of what ran. */
export class Rig {
  readonly jobs: Jobs;
  readonly runs: Run[] = [];
  readonly #definitions = new Map<string, JobDefinition>();
  readonly #gates: (() => void)[] = [];

  constructor(
    readonly engine: Engine,
    readonly lacks: readonly EngineFeature[],
  ) {
    const resolve = (name: string): JobDefinition | undefined => this.#definitions.get(name);
    this.jobs = createJobs({ engine, resolve, logger: createLogger('silent') });
  }

  get payloads(): unknown[] {
    return this.runs.map((run) => run.payload);
  }

  define(
    settings: Partial<JobSettings<unknown>> = {},
    perform: (payload: unknown, job: JobContext) => unknown = () => {},
  ): JobDefinition {
    const definition = defineJob({
      name: `Job${this.#definitions.size}`,
      ...settings,
      perform: (payload: unknown, job) => {
        this.runs.push({ payload, job, at: Date.now() });
        return perform(payload, job);
      },
    });
    this.#definitions.set(definition.name, definition);
    return definition;
  }

  /** A promise that a job can wait on until `open` is called. */
  gate(): { opened: Promise<void>; open(): void } {
    const opened = new Promise<void>((resolve) => this.#gates.push(resolve));
    return { opened, open: this.#gates.at(-1) as () => void };
  }

  ran(count: number): Promise<void> {
    return until(() =>
      assert.equal(this.runs.length, count, `${this.runs.length} runs, not ${count}`),
    );
  }

  /** Waits until the engine's counts include these. */
  counts(expected: Partial<EngineStats>): Promise<void> {
    return until(async () => {
      const stats = await this.engine.admin.stats();
      assert.deepEqual(stats, { ...stats, ...expected });
    });
  }

  /** Runs `use`. Where the engine lacks the feature, checks that it is refused, and gives false. */
  async supports(feature: EngineFeature, use: () => Promise<unknown>): Promise<boolean> {
    if (this.lacks.includes(feature)) await assert.rejects(use, { code: 'UNSUPPORTED' });
    else await use();
    return !this.lacks.includes(feature);
  }

  async close(): Promise<void> {
    for (const open of this.#gates) open();
    await this.jobs.close({ timeout: '5s' });
  }
}

export const range = (length: number): number[] => Array.from({ length }, (_, index) => index);
