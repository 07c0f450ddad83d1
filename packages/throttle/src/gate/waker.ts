import { setImmediate } from 'node:timers';
import type { Logger } from '@sluiceway/core';
import type { JobRef, WorkerHost } from '@sluiceway/jobs';
import type { Redis } from '@sluiceway/redis';
import { type Callers, wakeSignalOf } from './callers.js';
import type { Gate } from './gate.js';
import { type SendStep, step, type Wake } from './gate-steps.js';
import { escapeText, parseWaiterId } from './waiter-id.js';

/** Makes the wake-ups that a gate hands out: through an engine, by a signal, or in this process. */
export class Waker {
  /** The escaped names of the engines that this process has workers on. */
  engines: Record<string, true> = {};
  readonly #hosts: WorkerHost[] = [];

  constructor(
    private readonly redis: Redis,
    private readonly processId: string,
    private readonly send: SendStep,
    private readonly callers: Callers,
  ) {}

  get hasHosts(): boolean {
    return this.#hosts.length > 0;
  }

  get logger(): Logger | undefined {
    return this.#hosts[0]?.logger;
  }

  /** Returns the function that detaches. */
  attach(host: WorkerHost): () => void {
    this.#hosts.push(host);
    this.#listEngines();
    return () => {
      this.#hosts.splice(this.#hosts.indexOf(host), 1);
      this.#listEngines();
    };
  }

  async wake(gate: Gate, wakes: Wake[]): Promise<void> {
    const parked: { wake: Wake; job: JobRef }[] = [];
    const signals: Promise<void>[] = [];
    for (const wake of wakes) {
      const waiter = parseWaiterId(wake[0]);
      if (waiter.type === 'job') parked.push({ wake, job: waiter.job });
      // A caller that was refused in this very call must first get its answer.
      else if (waiter.process === this.processId) setImmediate(() => this.callers.wake(wake[0]));
      else signals.push(this.redis.publish(wakeSignalOf(waiter.process), wake[0]));
    }
    await Promise.all([...signals, parked.length > 0 && this.#wakeAndReport(gate, parked)]);
  }

  /** Gives whether each job was parked, or undefined if this process has no worker left to ask. */
  async wakeJobs(jobs: JobRef[]): Promise<boolean[] | undefined> {
    if (!this.hasHosts) return undefined;
    const engines = new Set(this.#hosts.map(({ engine }) => engine));
    const answers = await Promise.all([...engines].map((engine) => engine.wake(jobs)));
    return jobs.map((_, index) => answers.some((answer) => answer[index]));
  }

  async #wakeAndReport(gate: Gate, parked: { wake: Wake; job: JobRef }[]): Promise<void> {
    const woken = await this.wakeJobs(parked.map(({ job }) => job));
    if (woken === undefined) return;
    const reports = parked.map(({ wake: [id, kind] }, index) => {
      if (kind === 'last') return this.send(step(gate, undefined, 'forget', id));
      return kind === 'parked' && !woken[index] && this.send(step(gate, undefined, 'missed', id));
    });
    await Promise.all(reports);
  }

  #listEngines(): void {
    const names = this.#hosts.map(({ engine }) => [escapeText(engine.name), true]);
    this.engines = Object.fromEntries(names);
  }
}
