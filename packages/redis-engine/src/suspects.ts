import { withDeadline } from '@sluiceway/core/internal';

export interface Suspect {
  /** Resolves when the run has ended. It never rejects. */
  run(): Promise<void>;
  putBack(): void;
}

export interface SuspectsHost {
  readonly running: { size: number };
  /** Fetching may go on. */
  onSuspectsCleared(): void;
}

/**
 * Jobs that have used up their recoveries get a last run with the process to themselves, so that
 * the one that kills it takes no healthy job to the dead set. Nothing is fetched meanwhile. A job
 * that has run for `patienceMs` without a crash is no longer waited for.
 */
export class Suspects {
  isActive = false;
  readonly #waiting: Suspect[] = [];
  #onAlone: (() => void) | undefined;

  constructor(
    private readonly host: SuspectsHost,
    private readonly patienceMs: number,
  ) {}

  add(suspect: Suspect): void {
    this.#waiting.push(suspect);
    if (!this.isActive) void this.#runEach();
  }

  /** Call it when the worker's last running job has ended. */
  onWorkerEmpty(): void {
    this.#onAlone?.();
  }

  putAllBack(): void {
    for (const suspect of this.#waiting.splice(0).reverse()) suspect.putBack();
    this.#onAlone?.();
  }

  async #runEach(): Promise<void> {
    this.isActive = true;
    // The other jobs of this fetch start first.
    await Promise.resolve();
    if (this.host.running.size > 0) await this.#waitFor();
    for (let next = this.#waiting.shift(); next !== undefined; next = this.#waiting.shift()) {
      await this.#waitFor(next.run());
    }
    this.isActive = false;
    this.host.onSuspectsCleared();
  }

  #waitFor(run?: Promise<void>): Promise<void> {
    const ended = new Promise<void>((resolve) => {
      this.#onAlone = resolve;
      run?.then(resolve);
    });
    return withDeadline(ended, this.patienceMs, () => {});
  }
}
