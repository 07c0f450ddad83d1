import type { QueueChoice } from '@sluiceway/jobs';

/** Bounds one script's work. Queues that are left out get the next turn. */
const QUEUES_PER_TURN = 100;

export interface Share {
  queue: string;
  /** The most jobs to take from it. */
  limit: number;
}

export function matches({ name }: QueueChoice, queue: string): boolean {
  return name.endsWith('*') ? queue.startsWith(name.slice(0, -1)) : name === queue;
}

/** Deals `slots` among the queues at random, each in proportion to its weight. */
function deal(queues: string[], weights: number[], slots: number): Share[] {
  if (queues.length === 1) return [{ queue: queues[0] as string, limit: slots }];
  let total = 0;
  const bounds = weights.map((weight) => {
    total += weight;
    return total;
  });
  const limits = new Map<string, number>();
  for (let slot = 0; slot < slots; slot++) {
    const point = Math.random() * total;
    const queue = queues[bounds.findIndex((bound) => point < bound)] as string;
    limits.set(queue, (limits.get(queue) ?? 0) + 1);
  }
  return Array.from(limits, ([queue, limit]) => ({ queue, limit }));
}

/** Decides which of a pool's queues fill its free slots. */
export class QueueOrder {
  readonly #named = new Map<string, number>();
  readonly #wildcards: number[] = [];
  readonly #isWeighted: boolean;

  constructor(private readonly choices: QueueChoice[]) {
    this.#isWeighted = choices.some(({ weight }) => (weight ?? 0) > 0);
    for (const [rank, { name }] of choices.entries()) {
      if (name.endsWith('*')) this.#wildcards.push(rank);
      else if (!this.#named.has(name)) this.#named.set(name, rank);
    }
  }

  /** A queue's own entry comes before any wildcard's. Undefined for another pool's queue. */
  rankOf(queue: string): number | undefined {
    return (
      this.#named.get(queue) ??
      this.#wildcards.find((rank) => matches(this.choices[rank] as QueueChoice, queue))
    );
  }

  /** The queues to try, in order. What a dry queue leaves of its share is dealt in the next turn. */
  plan(candidates: Iterable<string>, slots: number): Share[] {
    const byRank = new Map<number, string[]>();
    for (const queue of candidates) {
      const rank = this.rankOf(queue);
      if (rank === undefined) continue;
      if (byRank.get(rank)?.push(queue) === undefined) byRank.set(rank, [queue]);
    }
    if (byRank.size === 0) return [];
    const groups = [...byRank].sort(([a], [b]) => a - b);
    const shares = this.#isWeighted ? this.#weighted(groups, slots) : this.#strict(groups, slots);
    return shares.slice(0, QUEUES_PER_TURN);
  }

  #weighted(groups: [number, string[]][], slots: number): Share[] {
    const weights = groups.flatMap(([rank, queues]) =>
      queues.map(() => Math.max(this.choices[rank]?.weight ?? 1, 1)),
    );
    return deal(
      groups.flatMap(([, queues]) => queues),
      weights,
      slots,
    );
  }

  #strict(groups: [number, string[]][], slots: number): Share[] {
    const shares: Share[] = [];
    for (const [, queues] of groups) {
      const evenly = queues.map(() => 1);
      shares.push(...deal(queues, evenly, slots));
      // The queues of one wildcard are equals, and all come before the next entry.
      if (queues.length > 1) break;
    }
    return shares;
  }
}
