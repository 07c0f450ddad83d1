import { deflateSync } from 'node:zlib';
import { SluicewayError } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import type { Outcome } from '@sluiceway/jobs';
import type { HeldJob } from './held-job.js';
import { type Moves, parkedField } from './moves.js';
import { type JobRecord, metaOf, parseRecord, rewrite, timestamp } from './record.js';

type Changes = Record<string, string | undefined>;

const MAX_MESSAGE_LENGTH = 10_000;
const MAX_STACK_LINES = 50;
const CENTURY_MS = 36_525 * 864e5;
// A job that defers itself has run without a crash. One that a control held back may not have run.
const SELF_DEFERRALS = ['job', 'yield', 'chained-job'];

// Ruby refuses the JSON escape of half a surrogate pair.
const clip = (text: unknown): string =>
  String(text)
    .slice(0, MAX_MESSAGE_LENGTH)
    .replace(/\p{Surrogate}/gu, '\ufffd');

function errorFields(error: Error): Changes {
  const stack = clip(error.stack ?? '').split('\n', MAX_STACK_LINES);
  return {
    error_class: JSON.stringify(clip(error.name)),
    error_message: JSON.stringify(clip(error.message)),
    error_backtrace: `"${deflateSync(JSON.stringify(stack)).toString('base64')}"`,
  };
}

function failureFields({ record, delivery }: HeldJob, error: Error): Changes {
  const { retry_queue: retryQueue } = record;
  const queue = typeof retryQueue === 'string' && retryQueue !== '' ? retryQueue : delivery.queue;
  return {
    ...errorFields(error),
    queue: JSON.stringify(queue),
    retry_count: String(delivery.failures),
    [delivery.failures === 0 ? 'failed_at' : 'retried_at']: timestamp(),
  };
}

/** The job's text with its `meta` as it is now. */
export function currentText({ text, record, delivery }: HeldJob, changes: Changes = {}): string {
  record.sluiceway = { ...record.sluiceway, meta: delivery.meta };
  return rewrite(text, record, { queue: JSON.stringify(delivery.queue), ...changes });
}

/** Meta that is not JSON must not cost the job, which keeps what it was fetched with. */
function checkMeta({ text, delivery }: HeldJob, onError: (error: Error) => void): void {
  try {
    JSON.stringify(delivery.meta);
  } catch (cause) {
    delivery.meta = metaOf(parseRecord(text) as JobRecord);
    const message = `Job ${quote(delivery.name)}: its meta is not JSON, so the changes were dropped.`;
    onError(new SluicewayError('PAYLOAD_INVALID', message, { cause }));
  }
}

/** Redis would refuse an endless or undefined time only after the job had been taken. */
const boundedMs = (ms: number): number => Math.min(Math.max(ms || 0, 0), CENTURY_MS);

/** Adds the steps that take a running job to where its outcome sends it. */
export function storeOutcome(
  moves: Moves,
  job: HeldJob,
  outcome: Outcome,
  onError: (error: Error) => void,
): void {
  const { keys } = moves.store;
  checkMeta(job, onError);
  const { record, delivery } = job;
  const { meta, priority, holdsId, unique, recoveries } = record.sluiceway ?? {};
  record.sluiceway = { meta, priority, holdsId, unique, recoveries };
  moves.step('running', keys.running(job.session), { a: job.field });

  switch (outcome.type) {
    case 'retry': {
      record.sluiceway.recoveries = undefined;
      const text = currentText(job, failureFields(job, outcome.error));
      moves.step('after', keys.retry, { a: boundedMs(outcome.delayMs), text });
      return;
    }
    case 'defer':
      if (SELF_DEFERRALS.includes(outcome.by)) record.sluiceway.recoveries = undefined;
      if (outcome.delayMs > 0) {
        moves.step('after', keys.schedule, {
          a: boundedMs(outcome.delayMs),
          text: currentText(job),
        });
      } else if (outcome.front) {
        moves.toFront(delivery.queue, currentText(job));
      } else {
        moves.toBack(delivery.queue, priority, currentText(job, { enqueued_at: timestamp() }));
      }
      return;
    case 'park': {
      const text = currentText(job, { enqueued_at: undefined });
      moves.step('park', keys.parked, {
        a: parkedField(delivery),
        b: boundedMs(outcome.fallbackMs),
        text,
      });
      return;
    }
    case 'dead': {
      moves.freeHolds(record);
      const hasFailed = outcome.by === undefined;
      if (hasFailed && record.dead === false) return;
      record.sluiceway = { priority };
      const changes = hasFailed ? failureFields(job, outcome.error) : errorFields(outcome.error);
      moves.step('dead', keys.dead, { text: currentText(job, changes) });
      return;
    }
    default:
      moves.freeHolds(record);
  }
}
