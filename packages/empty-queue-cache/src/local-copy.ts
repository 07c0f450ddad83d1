/**
 * One process's knowledge of its queues. News arrives out of order, so a sighting of an empty queue
 * counts only if it was made after the last word that the queue was filled.
 */
export class LocalCopy {
  /** The queues that may hold something. */
  readonly filled: Set<string> = new Set();
  readonly #filledAt = new Map<string, number>();

  constructor(private readonly onFilled: (queue: string) => void) {}

  get queues(): string[] {
    return [...this.#filledAt.keys()];
  }

  has(queue: string): boolean {
    return this.#filledAt.has(queue);
  }

  /** Adds the queue if it is new. */
  markFilled(queue: string, at: number): void {
    this.#filledAt.set(queue, at);
    if (this.filled.has(queue)) return;
    this.filled.add(queue);
    this.onFilled(queue);
  }

  markEmpty(queue: string, seenAt: number): void {
    if (seenAt > (this.#filledAt.get(queue) ?? 0)) this.filled.delete(queue);
  }

  /** Follows exactly `queues`, and any that was filled since they were listed. */
  follow(queues: readonly string[], listedAt: number, now: number): void {
    const listed = new Set(queues);
    for (const [queue, filledAt] of this.#filledAt) {
      if (listed.has(queue) || filledAt >= listedAt) continue;
      this.#filledAt.delete(queue);
      this.filled.delete(queue);
    }
    for (const queue of listed) if (!this.has(queue)) this.markFilled(queue, now);
  }
}
