import { SluicewayError } from '@sluiceway/core';
import { pause, withDeadline } from '@sluiceway/core/internal';
import { LOCK_POLL_MS } from './sqlite-connection.js';

// SQLite keeps no queue between processes, so a busy writer leaves gaps for the others to find.
const MAX_STREAK_MS = 250;
const GAP_MS = LOCK_POLL_MS * 1.5;

/** Lets this process's transactions on one file take its write lock in order of arrival. */
export class SqliteWriters {
  #last: Promise<void> = Promise.resolve();
  #streakStartedAt = 0;
  #releasedAt = 0;

  /** Resolves with the function that ends the turn. */
  async takeTurn(label: string, timeoutMs: number): Promise<() => void> {
    const previous = this.#last;
    let release = (): void => {};
    const released = new Promise<void>((resolve) => {
      release = resolve;
    });
    this.#last = previous.then(() => released);
    await withDeadline(previous, timeoutMs, () => {
      release();
      throw new SluicewayError('SQLITE_BUSY', `${label} stayed locked for ${timeoutMs} ms.`);
    });
    const now = performance.now();
    if (now - this.#releasedAt > GAP_MS) this.#streakStartedAt = now;
    if (now - this.#streakStartedAt > MAX_STREAK_MS) {
      await pause(GAP_MS);
      this.#streakStartedAt = performance.now();
    }
    return (): void => {
      this.#releasedAt = performance.now();
      release();
    };
  }
}

const byFile = new Map<string, WeakRef<SqliteWriters>>();

export function writersOf(path: string): SqliteWriters {
  const writers = byFile.get(path)?.deref() ?? new SqliteWriters();
  byFile.set(path, new WeakRef(writers));
  return writers;
}
