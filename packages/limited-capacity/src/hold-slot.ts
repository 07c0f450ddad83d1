import { SluicewayError } from '@sluiceway/core';
import { pause, quote, setLongTimeout } from '@sluiceway/core/internal';
import type { RunningJob } from '@sluiceway/jobs';
import type { Slots } from './slots.js';

/**
 * Renews a slot that was asked for at `takenAt`, and aborts the job once another may have it.
 * Returns the function that stops.
 */
export function holdSlot(
  slots: Slots,
  job: RunningJob,
  token: string,
  takenAt: number,
): () => void {
  const ended = new AbortController();
  let cancelLapse = (): void => {};

  function stop(): void {
    cancelLapse();
    ended.abort();
  }

  function lose(): void {
    stop();
    const error = new SluicewayError('LEASE_LOST', `Job ${quote(job.name)} lost its slot.`);
    job.abort(error, { type: 'defer', by: 'limited-capacity', delayMs: 0 });
  }

  // Counted from the sending, so that the job is told no later than Redis frees the slot.
  function lapseAfter(sentAt: number): void {
    cancelLapse();
    cancelLapse = setLongTimeout(lose, sentAt + slots.leaseMs - performance.now());
  }

  async function renewUntilEnded(): Promise<void> {
    for (;;) {
      await pause(slots.leaseMs / 3, ended.signal);
      if (ended.signal.aborted) return;
      const sentAt = performance.now();
      // An outage is no refusal: the timer ends the hold if it lasts.
      const isHeld = await slots.renew(job.id, token).catch(() => undefined);
      if (ended.signal.aborted) return;
      if (isHeld === true) lapseAfter(sentAt);
      if (isHeld === false) lose();
    }
  }

  lapseAfter(takenAt);
  void renewUntilEnded();
  // A process that froze while it waited for the slot must not start the work.
  if (performance.now() >= takenAt + slots.leaseMs) lose();
  return stop;
}
