import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';

/**
 * Runs a shell command, with `argument` as `$0`, once this process has ended, even by SIGKILL:
 * the shell waits for its input to close. Returns the function that calls it off.
 */
export function reapWithParent(command: string, argument: string): () => void {
  const shell = spawn('/bin/sh', ['-c', `read _; ${command}`, argument], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  shell.unref();
  (shell.stdin as Socket).unref();
  return () => void shell.kill('SIGKILL');
}

export function killWithParent(child: ChildProcess, signal = 'KILL'): void {
  if (child.pid === undefined) return;
  child.once('exit', reapWithParent(`kill -${signal} "$0"`, String(child.pid)));
}
