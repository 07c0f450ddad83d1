import { type ChildProcess, fork } from 'node:child_process';
import { pause } from '@sluiceway/core/internal';
import { EXIT_FAILED } from '../../terminal/exit-status.js';
import { notice, print } from '../../terminal/output.js';

/** Set for a supervised process, to the folder in which it shares its metrics, or to nothing. */
export const SUPERVISED = 'SLUICEWAY_SUPERVISED';
export const READY = 'sluiceway:ready';
export const QUIET = 'sluiceway:quiet';

const FIRST_WAIT_MS = 100;
const LONGEST_WAIT_MS = 10_000;
// Past the timeout, a process whose event loop is stuck will never hear a signal.
const KILL_AFTER_MS = 5_000;

export interface Supervision {
  processes: number;
  timeoutMs: number;
  metricsFolder: string | undefined;
}

/** Runs this same command in child processes, and restarts those that die. Gives the exit status. */
export async function supervise({
  processes,
  timeoutMs,
  metricsFolder,
}: Supervision): Promise<number> {
  const children = new Set<ChildProcess>();
  const stopped = new AbortController();
  let quiet = false;
  let status = 0;

  function tell(signal: NodeJS.Signals): void {
    for (const child of children) child.kill(signal);
  }

  function stop(): void {
    if (stopped.signal.aborted) return;
    stopped.abort();
    tell('SIGTERM');
    setTimeout(() => tell('SIGKILL'), timeoutMs + KILL_AFTER_MS).unref();
  }

  function runChild(): Promise<{ wasReady: boolean; code: number | null; how: string }> {
    const [, script = '', ...args] = process.argv;
    const child = fork(script, args, {
      env: { ...process.env, [SUPERVISED]: metricsFolder ?? '' },
    });
    let wasReady = false;
    children.add(child);
    child.on('message', (message) => {
      wasReady ||= message === READY;
      if (quiet) child.send(QUIET, () => {});
    });
    return new Promise((resolve) => {
      const end = (code: number | null, cause: unknown): void => {
        children.delete(child);
        resolve({ wasReady, code, how: `Process ${child.pid} ended (${cause ?? code})` });
      };
      child.once('exit', end).on('error', (error) => end(EXIT_FAILED, error.message));
    });
  }

  async function keepOneRunning(): Promise<void> {
    let waitMs = FIRST_WAIT_MS;
    for (let isFirst = true; !stopped.signal.aborted; isFirst = false) {
      const startedAt = performance.now();
      const { wasReady, code, how } = await runChild();
      if (stopped.signal.aborted) return;
      if (isFirst && !wasReady && code) {
        // What fails at its first start will fail again: a wrong flag, file or address.
        status = code;
        return stop();
      }
      if (performance.now() - startedAt > LONGEST_WAIT_MS) waitMs = FIRST_WAIT_MS;
      if (!quiet) notice(`${how}; starting another.`);
      await pause(waitMs, stopped.signal);
      if (quiet) return;
      waitMs = Math.min(waitMs * 2, LONGEST_WAIT_MS);
    }
  }

  process.on('SIGTERM', stop).on('SIGINT', stop);
  process.on('SIGQUIT', () => {
    stopped.abort();
    tell('SIGKILL');
  });
  process.on('SIGTSTP', () => {
    quiet = true;
    // The signal itself would suspend a process that has not yet set its handlers.
    for (const child of children) child.send(QUIET, () => {});
  });
  print(`Supervising ${processes} processes as ${process.pid}.`);
  await Promise.all(Array.from({ length: processes }, keepOneRunning));
  return status;
}
