import { createLogger, type Logger } from '@sluiceway/core';

export type Warn = (message: string, fields?: object) => void;

const QUIET_MS = 10_000;

/** Logs each fixed message at most once in ten seconds, since its cause tends to repeat. */
export function createWarn(logger: Logger = createLogger()): Warn {
  const quietUntil = new Map<string, number>();
  return (message, fields = {}) => {
    const now = performance.now();
    if (now < (quietUntil.get(message) ?? 0)) return;
    quietUntil.set(message, now + QUIET_MS);
    try {
      logger.warn(fields, message);
    } catch {
      // A broken logger has nowhere to be reported, and must not reach the application.
    }
  };
}
