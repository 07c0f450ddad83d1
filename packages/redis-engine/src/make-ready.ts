import type { Moves } from './moves.js';
import { parseRecord, queueOf, rewrite, timestamp } from './record.js';

/** Adds the put that sends a job, just taken from a sorted set, to the back of its queue. */
export function makeReady(moves: Moves, text: string, changes: Record<string, string> = {}): void {
  const record = parseRecord(text);
  if (record === undefined) {
    moves.step('dead', moves.store.keys.dead);
    return;
  }
  const queue = queueOf(record);
  const fields = { queue: JSON.stringify(queue), enqueued_at: timestamp(), ...changes };
  moves.toBack(queue, record.sluiceway?.priority, rewrite(text, record, fields));
}
