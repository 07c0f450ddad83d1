import { hasCode, SluicewayError } from '@sluiceway/core';

export const EXIT_FAILED = 1;
export const EXIT_USAGE = 2;
/** As a shell reports Ctrl-C: the work is neither done nor failed. */
export const EXIT_INTERRUPTED = 130;

/** An error that ends the command with status 2: it was called wrongly, and did nothing. */
export function usageError(message: string): SluicewayError {
  return new SluicewayError('USAGE', message);
}

export function exitStatusOf(error: unknown): number {
  return hasCode(error, 'USAGE', 'SETTING_INVALID', 'UNSUPPORTED') ? EXIT_USAGE : EXIT_FAILED;
}
