import type { Logger } from '@sluiceway/core';
import { sql } from 'kysely';
import type { MergeHooks, MergeMessageType } from '../definition/types.js';
import { mergeEvents } from '../events.js';
import { hashOf, NOBODY } from '../records/keys.js';
import { among, clock, retrying, type StoredRow } from '../storage/statements.js';
import type { Subject } from './claims.js';
import { newToken } from './merges.js';
import { MESSAGES, type MergeStore, SUBJECTS, upsert } from './store.js';

const HOOK_OF = {
  invited: 'onInvited',
  started: 'onStarted',
  completed: 'onCompleted',
  failed: 'onFailed',
} as const;
const TYPES = Object.keys(HOOK_OF) as MergeMessageType[];
const MESSAGES_AT_ONCE = 25;
/** After this long, a message that was taken and not sent is due again. */
const SEND_MS = 60_000;
const MAX_BACKOFF_MS = 3_600_000;

/** Records a message for each subject, in the transaction of the step that causes it. */
export async function recordMessages(
  store: MergeStore,
  hooks: MergeHooks,
  type: MergeMessageType,
  subjects: readonly Pick<Subject, 'id' | 'person' | 'round'>[],
): Promise<void> {
  if (hooks[HOOK_OF[type]] === undefined) return;
  const { now } = await store.db.selectNoFrom(clock(store.db).as('now')).executeTakeFirstOrThrow();
  const rows = subjects
    .filter(({ id }) => id !== NOBODY)
    .map(({ id, person, round }) => ({
      id: hashOf(type, String(round), ...(person === null ? [store.id, id] : [person])),
      merge_id: store.id,
      type,
      subject: id,
      person,
      due_at: now,
      claim: null,
    }));
  // The source that completes last takes over a person's message from those that came too early.
  const takenOver = type === 'completed' ? ['merge_id', 'subject', 'due_at', 'claim'] : [];
  await upsert(store, MESSAGES, rows, takenOver);
}

async function isUnfinished({ db }: MergeStore, person: string): Promise<boolean> {
  const rows = await db.selectFrom(SUBJECTS).select('state').where('person', '=', person).execute();
  return rows.some(({ state }) => state !== 'completed');
}

async function send(
  store: MergeStore,
  hooks: MergeHooks,
  row: StoredRow,
  logger: Logger,
): Promise<void> {
  const { id, subject, person } = row;
  const type: MergeMessageType = row.type;
  if (type === 'completed' && person !== null && (await isUnfinished(store, person))) {
    await store.db
      .deleteFrom(MESSAGES)
      .where('id', '=', id)
      .where('claim', '=', row.claim)
      .execute();
    return;
  }
  let outcome: object = { sent: 1 };
  try {
    await hooks[HOOK_OF[type]]?.({
      id,
      type,
      source: store.name,
      subject,
      person: person ?? undefined,
    });
  } catch (err) {
    logger.warn({ merge: store.name, subject, err }, `The ${HOOK_OF[type]} hook threw`);
    const delayMs = Math.min(1_000 * 2 ** Number(row.attempts), MAX_BACKOFF_MS);
    outcome = { attempts: sql`attempts + 1`, due_at: clock(store.db, delayMs) };
  }
  mergeEvents.message.publish({ merge: store.name, type, sent: 'sent' in outcome });
  await retrying(() => store.db.updateTable(MESSAGES).set(outcome).where('id', '=', id).execute());
}

/** Calls the hooks of the messages that are due, until there are none or `signal` aborts. */
export async function deliverMessages(
  store: MergeStore,
  hooks: MergeHooks,
  logger: Logger,
  signal?: AbortSignal,
): Promise<void> {
  const { db } = store;
  const types = TYPES.filter((type) => hooks[HOOK_OF[type]] !== undefined);
  while (types.length > 0 && !signal?.aborted) {
    const due = await db
      .selectFrom(MESSAGES)
      .select('id')
      .where('sent', '=', 0)
      .where('due_at', '<=', clock(db))
      .where('merge_id', '=', store.id)
      .where('type', 'in', types)
      .orderBy('due_at')
      .limit(MESSAGES_AT_ONCE)
      .execute();
    if (due.length === 0) return;
    const claim = newToken();
    const ids = among(
      db,
      'id',
      due.map((row) => row.id),
    );
    const take = db
      .updateTable(MESSAGES)
      .set({ claim, due_at: clock(db, SEND_MS) })
      .where(ids)
      .where('sent', '<>', 1)
      .where('due_at', '<=', clock(db));
    await retrying(() => take.execute());
    const query = db.selectFrom(MESSAGES).selectAll().where(ids).where('claim', '=', claim);
    const taken = await query.execute();
    // By type, so that a subject hears of its start before its end.
    for (const type of types) {
      const rows = taken.filter((row) => row.type === type);
      await Promise.all(rows.map((row) => send(store, hooks, row, logger)));
    }
  }
}
