import { constants } from 'node:os';
import { notice } from './output.js';

// npm and npx pass on a Ctrl-C that the terminal has already sent to the whole group.
const ECHO_MS = 500;

/** Runs `work` with a signal that Ctrl-C or SIGTERM aborts. A second one ends the process. */
export async function untilInterrupted<Result>(
  work: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const interrupted = new AbortController();
  let interruptedAt = 0;
  const onSignal = (name: NodeJS.Signals): void => {
    if (!interrupted.signal.aborted) {
      interruptedAt = performance.now();
      if (process.stderr.isTTY) notice('');
      notice('Stopping. Press Ctrl-C again to end at once.');
      interrupted.abort();
    } else if (performance.now() - interruptedAt > ECHO_MS) {
      process.exit(128 + constants.signals[name]);
    }
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  try {
    return await work(interrupted.signal);
  } finally {
    process.off('SIGINT', onSignal).off('SIGTERM', onSignal);
  }
}
