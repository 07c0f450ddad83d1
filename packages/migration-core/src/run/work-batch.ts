import { hasCode, type Logger } from '@sluiceway/core';
import { pause } from '@sluiceway/core/internal';
import { classifySqlError } from '@sluiceway/sql';
import { groupBy, halves } from '../collections.js';
import type { MergeHooks } from '../definition/types.js';
import { mergeEvents } from '../events.js';
import {
  claimSubjects,
  endClaim,
  renewClaim,
  type Subject,
  settleSubjects,
} from '../ledger/claims.js';
import { recordMessages } from '../ledger/messages.js';
import type { MergeStore } from '../ledger/store.js';
import type { MergeStage } from '../ledger/types.js';
import { NOBODY } from '../records/keys.js';
import { clock, reasonOf } from '../storage/statements.js';
import type { Gate } from './gate.js';
import type { Shift, StageWork } from './shift.js';

const RENEW_MS = 1_000;
const FIRST_RETRY_MS = 250;
const MAX_RETRY_MS = 600_000;

export interface Stage {
  name: MergeStage;
  store: MergeStore;
  hooks: MergeHooks;
  retry: number;
  /** Whether subjects start here. */
  isFirst: boolean;
  work: StageWork;
  gate: Gate;
  logger: Logger;
}

async function fail(
  stage: Stage,
  token: string,
  subjects: readonly Subject[],
  reason: string,
): Promise<void> {
  if (subjects.length === 0) return;
  const { store, hooks } = stage;
  const failed = await settleSubjects(
    store,
    token,
    subjects,
    { state: 'failed', error: reason },
    (inside, ours) => recordMessages(inside, hooks, 'failed', ours),
  );
  for (const { id } of failed) {
    mergeEvents.failed.publish({ merge: store.name, subject: id, stage: stage.name, reason });
  }
}

async function retryOrFail(
  stage: Stage,
  shift: Shift,
  subjects: Subject[],
  err: unknown,
): Promise<void> {
  const { store, token } = shift;
  const error = reasonOf(err);
  const subject = subjects.length === 1 ? subjects[0]?.id : undefined;
  stage.logger.warn({ merge: store.name, stage: stage.name, subject, err }, 'A stage threw');
  for (const [attempts, group] of groupBy(subjects, (each) => each.attempts)) {
    const delayMs = Math.min(FIRST_RETRY_MS * 4 ** attempts, MAX_RETRY_MS);
    const values = {
      state: 'pending',
      attempts: attempts + 1,
      retry_at: clock(store.db, delayMs),
      error,
    };
    await (attempts < stage.retry
      ? settleSubjects(store, token, group, values)
      : shift.fail(group, error));
  }
}

/** Halves a batch that throws, until the subjects at fault stand alone. */
async function isolate(
  stage: Stage,
  shift: Shift,
  subjects: Subject[],
  consents: string[],
): Promise<void> {
  try {
    shift.signal.throwIfAborted();
    await stage.work(shift, subjects, consents);
  } catch (error) {
    const kind = classifySqlError(error);
    // Neither a stop nor an outage is any subject's fault.
    const stopped = shift.signal.aborted || hasCode(error, 'MERGE_CANCELLED');
    if (stopped || kind === 'connection' || kind === 'contention') throw error;
    const everyone = kind === 'schema' || kind === 'permission';
    if (subjects.length === 1 || everyone) return retryOrFail(stage, shift, subjects, error);
    for (const half of halves(subjects)) await isolate(stage, shift, half, consents);
  }
}

/** Claims those of the subjects that are pending, and takes them through the stage. */
export async function workBatch(stage: Stage, ids: string[], signal: AbortSignal): Promise<void> {
  const { store, hooks, gate } = stage;
  const { token, subjects } = await claimSubjects(
    store,
    stage.name,
    ids,
    gate.settings.rollout,
    async (inside, claimed) => {
      if (stage.isFirst) await recordMessages(inside, hooks, 'started', claimed);
    },
  );
  if (subjects.length === 0) return;
  const shift: Shift = {
    store,
    hooks,
    token,
    signal,
    progress: undefined,
    waitWhileHeld: () => gate.waitWhileHeld(signal),
    fail: (failed, reason) => fail(stage, token, failed, reason),
  };
  const ended = new AbortController();
  const renewing = (async (): Promise<void> => {
    for (
      await pause(RENEW_MS, ended.signal);
      !ended.signal.aborted;
      await pause(RENEW_MS, ended.signal)
    ) {
      // If this keeps failing the claim runs out, and another worker does the work again.
      await renewClaim(store, token, shift.progress).catch(() => {});
    }
  })();
  try {
    // What belongs to nobody needs no consent, so it never shares a group with a subject.
    for (const group of groupBy(subjects, (s) =>
      s.id === NOBODY ? NOBODY : s.consents,
    ).values()) {
      await isolate(stage, shift, group, JSON.parse((group[0] as Subject).consents));
    }
  } catch (error) {
    await settleSubjects(store, token, subjects, { state: 'pending' }).catch(() => {});
    throw error;
  } finally {
    ended.abort();
    await renewing;
    await endClaim(store, token).catch(() => {});
  }
}
