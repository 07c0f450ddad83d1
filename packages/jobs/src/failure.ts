import { toMs } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import type { Delivery } from './engine.js';
import type { AnyJobDefinition, Backoff, ErrorMatcher } from './job-definition.js';
import type { CarriesOutcome, Outcome } from './outcome.js';

export const DEFAULT_RETRY = 25;

export interface RetryPolicy {
  retry: number | false;
  backoff: Backoff | undefined;
}

function matches(error: Error, matcher: ErrorMatcher): boolean {
  if (typeof matcher === 'string') {
    return error.name === matcher || (error as { code?: unknown }).code === matcher;
  }
  if (matcher === Error || matcher.prototype instanceof Error) return error instanceof matcher;
  try {
    return (matcher as (error: Error) => boolean)(error);
  } catch {
    // A test that cannot read this error is not about it.
    return false;
  }
}

export function isDiscarded(definition: AnyJobDefinition, error: Error): boolean {
  return definition.discardOn?.some((matcher) => matches(error, matcher)) ?? false;
}

/** Sidekiq's curve: 15 s and more at first, about 20 days over 25 retries. */
function defaultWaitMs(failures: number): number {
  return Math.round(((failures - 1) ** 4 + 15 + Math.random() * 10 * failures) * 1000);
}

/** The failures that rules with their own count have taken, by the rule's place in `retryOn`. */
function ruleFailures({ meta }: Delivery): number[] {
  return Array.isArray(meta.ruleFailures) ? (meta.ruleFailures as number[]) : [];
}

/** The failures so far that count against the job's own `retry`. */
export function ordinaryFailures(delivery: Delivery): number {
  return Math.max(
    0,
    ruleFailures(delivery).reduce((rest, n) => rest - n, delivery.failures),
  );
}

/** What a throw leads to. It notes a rule's count in the delivery's meta. */
export function decideFailure(
  definition: AnyJobDefinition,
  policy: RetryPolicy,
  delivery: Delivery,
  error: Error & Partial<CarriesOutcome>,
  onBadBackoff: (error: unknown) => void,
): Outcome {
  if (error.jobOutcome !== undefined) return error.jobOutcome;
  if (isDiscarded(definition, error)) return { type: 'discard', error };
  const rules = definition.retryOn ?? [];
  const rule = rules.find((each) => [each.error].flat().some((one) => matches(error, one)));
  let failures = ordinaryFailures(delivery) + 1;
  if (rule?.retry !== undefined) {
    const earlier = ruleFailures(delivery);
    const counts = rules.map((each, index) => (earlier[index] ?? 0) + (each === rule ? 1 : 0));
    delivery.meta.ruleFailures = counts;
    failures = counts[rules.indexOf(rule)] as number;
  }
  const retry = rule?.retry ?? policy.retry;
  if (retry === false) return { type: 'discard', error };
  if (failures > retry) return { type: 'dead', error };
  const backoff = rule?.backoff ?? policy.backoff ?? defaultWaitMs;
  try {
    const wait = typeof backoff === 'function' ? backoff(failures, error) : backoff;
    return { type: 'retry', error, delayMs: toMs(wait, `Job ${quote(definition.name)}: backoff`) };
  } catch (fault) {
    onBadBackoff(fault);
    return { type: 'retry', error, delayMs: defaultWaitMs(Math.min(failures, DEFAULT_RETRY)) };
  }
}
