import type { Logger } from '@sluiceway/core';
import { type JobRecoveredEvent, redisEngineEvents } from './events.js';
import { parseField } from './held-job.js';
import { Moves } from './moves.js';
import { callOf, parseRecord, rewrite } from './record.js';
import { endSessionScript, pairsOf } from './scripts.js';
import type { Store } from './store.js';

/** A session is named `<process id>:<number>`. */
export function processOf(session: string): string {
  return session.slice(0, session.lastIndexOf(':'));
}

/** The keys of beat.lua and end-session.lua. */
export function sessionKeys({ keys }: Store, session: string): string[] {
  return [
    keys.sessions,
    keys.running(session),
    keys.processes,
    ...keys.process(processOf(session)),
  ];
}

/**
 * Ends a session and returns its jobs to the front of their queues. Any number of processes may do
 * this at once, or die doing it: each job moves once. Only an expired session counts against a job.
 */
export async function endSession(
  store: Store,
  session: string,
  whose: 'own' | 'expired',
  logger: Logger,
): Promise<void> {
  for (;;) {
    const args = [session, processOf(session), whose];
    const reply = await store.redis.run(endSessionScript, sessionKeys(store, session), args);
    if (reply.length === 0) return;
    const jobs = pairsOf(reply)
      .map(([field, text]) => ({ field, text, order: 0, queue: 'default', ...parseField(field) }))
      .sort((a, b) => b.order - a.order);
    const moves = new Moves(store);
    const events = jobs.map(({ field, text, queue }): JobRecoveredEvent | undefined => {
      moves.step('running', store.keys.running(session), { a: field });
      const record = parseRecord(text);
      if (record === undefined || (whose === 'own' && !record.sluiceway?.ranAlone)) {
        moves.toFront(queue);
        return undefined;
      }
      if (whose === 'own') {
        // A stop came before its last run, which it is still owed.
        record.sluiceway = { ...record.sluiceway, ranAlone: undefined };
        moves.toFront(queue, rewrite(text, record));
        return undefined;
      }
      const recoveries = (Number(record.sluiceway?.recoveries) || 0) + 1;
      record.sluiceway = { ...record.sluiceway, recoveries };
      moves.toFront(queue, rewrite(text, record));
      return { id: record.jid, queue, name: callOf(record).class, recoveries };
    });
    const wasMoved = await moves.run();
    const recovered = events.flatMap((event, index) => (event && wasMoved[index] ? event : []));
    for (const event of recovered) redisEngineEvents.recovered.publish(event);
    if (recovered.length === 0) continue;
    const fields = { worker: processOf(session), jobs: recovered.length };
    logger.warn(fields, 'Recovered the jobs of a dead worker');
  }
}

/**
 * A failover can undo a turn's last writes, which leaves a live worker holding jobs that it has
 * forgotten. This returns them to their queues. `known` has the fields and the turn numbers that
 * the worker knows of. A field is never reused, so one that was settled meanwhile moves nothing.
 */
export async function returnStrays(
  store: Store,
  session: string,
  fields: string[],
  known: (string | number)[],
): Promise<void> {
  // Half a surrogate pair in a queue's name comes back from Redis changed.
  const spared = new Set(known.map((each) => Buffer.from(String(each)).toString()));
  const moves = new Moves(store);
  for (const { field, turn, queue } of fields.flatMap((field) => parseField(field) ?? [])) {
    if (spared.has(field) || spared.has(String(turn))) continue;
    moves.step('running', store.keys.running(session), { a: field });
    moves.toFront(queue);
  }
  await moves.run();
}
