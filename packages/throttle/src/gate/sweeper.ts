import type { Gate } from './gate.js';
import { type LineReport, type SendStep, step } from './gate-steps.js';
import type { SweepIndex, SweepNote } from './sweep-index.js';

// How soon a worker learns of a due time that another process recorded.
const POLL_MS = 1_000;

/** Visits gates with parked jobs when time alone may have made room: a window, a lapsed lease. */
export class Sweeper {
  #timer: NodeJS.Timeout | undefined;
  #runsAt = Infinity;
  #isStarted = false;
  #isRunning = false;

  constructor(
    private readonly index: SweepIndex,
    private readonly send: SendStep,
    private readonly onError: (error: unknown) => void,
  ) {}

  start(): void {
    this.#isStarted = true;
    this.runWithin(0);
  }

  stop(): void {
    this.#isStarted = false;
    this.#runsAt = Infinity;
    clearTimeout(this.#timer);
  }

  runWithin(ms: number): void {
    const at = performance.now() + ms;
    if (!this.#isStarted || at >= this.#runsAt) return;
    this.#runsAt = at;
    if (!this.#isRunning) this.#arm();
  }

  /** Sweeps every gate now, due or not, so that each sees this process's live settings. */
  async sweepAll(): Promise<void> {
    for await (const gates of this.index.pages()) {
      await Promise.all(gates.map((gate) => this.#sweep(gate)));
    }
  }

  #arm(): void {
    clearTimeout(this.#timer);
    const waitMs = Math.max(0, Math.ceil(this.#runsAt - performance.now()));
    this.#timer = setTimeout(() => void this.#run(), waitMs).unref();
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    this.#runsAt = Infinity;
    const nextInMs = await this.#sweepDue().catch((error: unknown) => {
      this.onError(error);
      return POLL_MS;
    });
    this.runWithin(Math.min(nextInMs, POLL_MS));
    this.#isRunning = false;
    if (this.#isStarted) this.#arm();
  }

  async #sweepDue(): Promise<number> {
    let swept: SweepNote[] = [];
    while (this.#isStarted) {
      const { gates, claim, nextInMs } = await this.index.claim(swept);
      if (gates.length === 0) return nextInMs;
      const sweeps = gates.map(async (gate) => ({ gate, claim, line: await this.#sweep(gate) }));
      swept = await Promise.all(sweeps);
    }
    return POLL_MS;
  }

  async #sweep(gate: Gate): Promise<LineReport | undefined> {
    const sweep = step(gate, undefined, 'sweep', '');
    await this.send(sweep);
    return sweep.line;
  }
}
