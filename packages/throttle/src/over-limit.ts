import { SluicewayError } from '@sluiceway/core';
import type { CarriesOutcome } from '@sluiceway/jobs';
import type { Refusal } from './gate/gate-steps.js';
import { backOffMs } from './when-full.js';

/** The `OVER_LIMIT` error. Thrown inside a job, it defers the job and spends no retry. */
export function overLimit(
  message: string,
  by: string,
  refusal: Refusal | undefined,
): SluicewayError & CarriesOutcome {
  const jobOutcome = { type: 'defer', by, delayMs: backOffMs(refusal) } as const;
  return Object.assign(new SluicewayError('OVER_LIMIT', message), { jobOutcome });
}
