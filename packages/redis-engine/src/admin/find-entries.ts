import { digest } from '../keys.js';
import type { Store } from '../store.js';
import { type Entry, type Locator, rangeOfScore, readEntries, type Shelf } from './shelves.js';

const WINDOW = 250;

/** Finds entries of one shelf that may have moved since they were seen. It reads no part twice. */
export class EntryFinder {
  readonly #seen = new Map<string, Entry>();
  readonly #windows = new Set<string>();

  constructor(
    private readonly store: Store,
    private readonly shelf: Shelf,
    /** How far an entry may have moved and still be found. */
    private readonly reach: number,
  ) {}

  /** Gives the entry, or else the position from which nothing that followed it is missed. */
  async find(locator: Locator): Promise<Entry | number> {
    const known = this.#seen.get(locator.digest);
    if (known !== undefined) return known;
    const [first, end] = await this.#rangeOf(locator);
    if (first === end) return first;
    // Places count from the first entry of the score, so that those of other scores move none.
    const last = end - 1 - first;
    const expected = Math.min(Math.max(locator.position - first, 0), last);
    // Entries drift to the front as others leave; few are put ahead of them.
    const lowest = Math.max(0, expected - this.reach);
    const highest = Math.min(last, expected + WINDOW * 4);
    const windows: number[] = [];
    const home = Math.floor(expected / WINDOW);
    for (let window = home; (window + 1) * WINDOW > lowest; window--) windows.push(window);
    for (let window = home + 1; window * WINDOW <= highest; window++) windows.push(window);
    for (const window of windows) {
      await this.#read(window, locator.score);
      const entry = this.#seen.get(locator.digest);
      if (entry !== undefined) return entry;
    }
    return first + lowest;
  }

  async #rangeOf({ score }: Locator): Promise<[first: number, end: number]> {
    if (this.shelf.kind !== 'list') return rangeOfScore(this.store, this.shelf, score);
    return [0, await this.store.redis.command<number>('llen', [this.shelf.key])];
  }

  async #read(window: number, score: string): Promise<void> {
    const name = `${window} ${score}`;
    if (this.#windows.has(name)) return;
    this.#windows.add(name);
    const end = (window + 1) * WINDOW;
    for (let from = window * WINDOW; from < end; ) {
      const entries = await readEntries(this.store, this.shelf, from, end - from, score);
      if (entries.length === 0) return;
      for (const entry of entries) this.#seen.set(digest(entry.member), entry);
      from += entries.length;
    }
  }
}
