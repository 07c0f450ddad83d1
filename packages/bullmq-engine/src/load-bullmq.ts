import { hasCode, SluicewayError } from '@sluiceway/core';

export type Bullmq = Pick<typeof import('bullmq'), 'Job' | 'Queue' | 'Worker'>;

/** BullMQ is an optional peer, so nothing else in this package imports it at run time. */
export async function loadBullmq(): Promise<Bullmq> {
  try {
    return await import('bullmq');
  } catch (cause) {
    if (!hasCode(cause, 'ERR_MODULE_NOT_FOUND', 'MODULE_NOT_FOUND')) throw cause;
    const message = 'The BullMQ engine needs the bullmq package; run: npm install bullmq';
    throw new SluicewayError('DRIVER_MISSING', message, { cause });
  }
}
