import { closeSync, fstatSync, openSync, readdirSync, readSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import type { FaultKind } from './schedule.js';
import type { Dialect, RateName, SlotName } from './terms.js';

/** What a process saw. `from` is when the step began; the entry's `at` is when it was over. */
export type Fact =
  | { type: 'fault'; kind: FaultKind; target: string }
  /** Redis may have lost any write made after `from`. */
  | { type: 'loss'; from: number }
  /** Nothing was outstanding, so no later loss excuses earlier work. */
  | { type: 'settled' }
  | { type: 'crash'; detail: string }
  | { type: 'log'; message: string }
  | { type: 'acknowledged'; id: string; from: number }
  /** `stamp` is the time of the call that enqueued the job, which a redelivery does not change. */
  | { type: 'started'; id: string; name: string; stamp: number; attempt: number }
  | { type: 'failed'; id: string }
  /** `askedAt` is when this delivery began to ask its limits. */
  | { type: 'parked'; id: string; from: number; askedAt: number }
  | { type: 'done'; id: string }
  /** From `from` to `until` the holder had not been told that its slot was lost. */
  | { type: 'held'; limit: SlotName; key: string; holder: string; from: number; until: number }
  | { type: 'spent'; rate: RateName; from: number }
  | { type: 'batch-opened'; batch: string; from: number }
  | { type: 'batch-filled'; batch: string; members: string[]; isDoomed: boolean }
  | { type: 'callback'; batch: string; kind: string; stamp: number }
  | { type: 'chain-acknowledged'; chain: string; size: number; from: number }
  | { type: 'chain-item'; chain: string; item: number }
  | { type: 'chain-completed'; chain: string }
  | { type: 'pass-started'; dialect: Dialect; pass: number }
  | { type: 'pass-completed'; dialect: Dialect; pass: number }
  | { type: 'subjects-requested'; ids: number[] }
  | { type: 'worker-memory'; heapBytes: number; rssBytes: number }
  | { type: 'redis-memory'; usedBytes: number; keyBytes: number; cappedBytes: number };

export type Entry = Fact & { at: number; by: string };
export type EntryOf<Type extends Fact['type']> = Extract<Entry, { type: Type }>;
export type Recorder = (fact: Fact) => void;

/** Milliseconds on the machine's monotonic clock, which all processes share and no skew touches. */
export const now = (): number => Number(process.hrtime.bigint() / 1_000n) / 1_000;

/** Each entry is in the kernel before the call returns, so SIGKILL cannot lose it. */
export function createRecorder(folder: string, by: string): Recorder {
  const file = openSync(join(folder, `${by}.jsonl`), 'a');
  return (fact) => void writeSync(file, `${JSON.stringify({ at: now(), by, ...fact })}\n`);
}

/** Gives a function that reads what has been added, and gives the whole history in order. */
export function followHistory(folder: string): () => Entry[] {
  const offsets = new Map<string, number>();
  const entries: Entry[] = [];

  function readOn(name: string): void {
    const file = openSync(join(folder, name), 'r');
    const offset = offsets.get(name) ?? 0;
    const added = Buffer.alloc(fstatSync(file).size - offset);
    readSync(file, added, 0, added.length, offset);
    closeSync(file);
    const whole = added.subarray(0, added.lastIndexOf('\n') + 1);
    offsets.set(name, offset + whole.length);
    for (const line of whole.toString().split('\n').slice(0, -1)) entries.push(JSON.parse(line));
  }

  return () => {
    const readAt = now();
    for (const name of readdirSync(folder)) if (name.endsWith('.jsonl')) readOn(name);
    // Files are read one by one: a later entry could be here without the one that caused it.
    return entries.sort((a, b) => a.at - b.at).filter(({ at }) => at < readAt);
  };
}
