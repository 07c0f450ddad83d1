import { type Duration, toMs } from '@sluiceway/core';
import { checkChoice, checkFunction, checkInteger, invalidSetting } from '@sluiceway/core/internal';
import type { Outcome, RunningJob, WorkerHost } from '@sluiceway/jobs';
import { type LimitHeldEvent, throttleEvents, type WhenFull } from './events.js';
import { fromScriptTime } from './gate/gate.js';
import type { Refusal } from './gate/gate-steps.js';

export interface WhenFullOptions<Payload = unknown> {
  /** What becomes of a job that meets a full limit. Default `'park'`. */
  whenFull?: WhenFull;
  /** With `'delay'`. Default: until a rate allows the job, or about a second for concurrency. */
  delay?: Duration;
  /** With `'requeue'`: this many throttled jobs in a row rest their queue. Default 100; or `false`. */
  cooldownThreshold?: number | false;
  /** With `'requeue'`: how long the queue is skipped. Default 1 s. */
  cooldownPeriod?: Duration;
  /** Told which rule held which job back. It is not awaited, and its errors are only logged. */
  observer?: (event: LimitHeldEvent, job: RunningJob<Payload>) => unknown;
}

export const WHEN_FULL_OPTIONS: readonly string[] = [
  'whenFull',
  'delay',
  'cooldownThreshold',
  'cooldownPeriod',
  'observer',
];

const ACTIONS: readonly WhenFull[] = ['park', 'delay', 'discard', 'requeue'];
const NEEDS = { delay: 'delay', cooldownThreshold: 'requeue', cooldownPeriod: 'requeue' } as const;
const UNKNOWN_WAIT_MS = 1_000;
// Keeps a job that was delayed under a limit of 0, or an open-ended block, checking.
const OPEN_ENDED_WAIT_MS = 5_000;

/** How long to put off what a refusal turned away, spread so that not all return at once. */
export function backOffMs(refusal: Refusal | undefined): number {
  const known = fromScriptTime(refusal?.retryAfterMs ?? 0) || UNKNOWN_WAIT_MS;
  const waitMs = known === Infinity ? OPEN_ENDED_WAIT_MS : known;
  return Math.ceil(waitMs + Math.random() * Math.min(waitMs, UNKNOWN_WAIT_MS) * 0.5);
}

/** The outcomes other than parking, the observer, and the cooldown of queues. */
export class WhenFullPolicy {
  readonly action: WhenFull;
  readonly #delayMs: number | undefined;
  readonly #threshold: number;
  readonly #periodMs: number;
  readonly #observer: WhenFullOptions['observer'];
  readonly #inARow = new Map<string, number>();

  constructor(options: WhenFullOptions, owner: string) {
    const { delay, cooldownThreshold = 100, cooldownPeriod = '1s', observer } = options;
    this.action = checkChoice(options.whenFull ?? 'park', `${owner}: whenFull`, ACTIONS);
    for (const [option, action] of Object.entries(NEEDS)) {
      const value = options[option as keyof typeof NEEDS];
      if (value === undefined || action === this.action) continue;
      throw invalidSetting(`${owner}: ${option}`, value, `set whenFull: '${action}' to use it`);
    }
    this.#delayMs = delay === undefined ? undefined : toMs(delay, `${owner}: delay`, 1);
    this.#threshold =
      cooldownThreshold === false
        ? Infinity
        : checkInteger(cooldownThreshold, `${owner}: cooldownThreshold`, 1);
    this.#periodMs = toMs(cooldownPeriod, `${owner}: cooldownPeriod`, 1);
    if (observer !== undefined) checkFunction(observer, `${owner}: observer`);
    this.#observer = observer;
  }

  observe(event: LimitHeldEvent, job: RunningJob): void {
    const observer = this.#observer;
    if (observer === undefined) return;
    (async () => observer(event, job))().catch((err: unknown) =>
      job.logger.error({ job: job.name, id: job.id, err }, "A limit's observer failed"),
    );
  }

  turnAway(job: RunningJob, by: string, refusal: Refusal, hosts: WorkerHost[]): Outcome {
    if (this.action === 'discard') return { type: 'discard', by };
    if (this.action === 'delay') {
      return { type: 'defer', by, delayMs: this.#delayMs ?? backOffMs(refusal) };
    }
    this.#countRequeue(job.queue, hosts);
    return { type: 'defer', by, delayMs: 0 };
  }

  /** A job that gets through ends its queue's run of throttled ones. */
  admitted(queue: string): void {
    if (this.#inARow.size > 0) this.#inARow.delete(queue);
  }

  #countRequeue(queue: string, hosts: WorkerHost[]): void {
    const count = (this.#inARow.get(queue) ?? 0) + 1;
    this.#inARow.set(queue, count);
    if (count < this.#threshold) return;
    this.#inARow.delete(queue);
    for (const host of hosts) host.skipQueue(queue, this.#periodMs);
    throttleEvents.cooledDown.publish({ queue, periodMs: this.#periodMs });
  }
}
