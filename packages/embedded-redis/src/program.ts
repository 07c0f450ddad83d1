import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { withDeadline } from '@sluiceway/core/internal';
import { listenOnLoopback, type RunningServer } from './listen.js';

const START_MS = 20_000;
const PORT_TRIES = 3;

// The shell reads the password, which must not show in the process list, and starts Redis. It
// kills Redis when its own input closes: at `close`, or when this process ends, even by SIGKILL.
const SUPERVISOR = `
read password
printf 'requirepass %s\\n' "$password" |
  redis-server - --port "$1" --bind 127.0.0.1 --save '' --dir "$2" 2>&1 &
exec >&-
read _
kill -9 $! 2>/dev/null
wait
command -p rmdir "$2"`;

/** Redis's log up to the line that says it is ready, or to its end. */
function readLog(shell: ChildProcess): Promise<string> {
  return new Promise((resolve) => {
    let log = '';
    const read = (chunk: Buffer): void => {
      log += chunk;
      if (!/ready to accept connections/i.test(log)) return;
      shell.stdout?.off('data', read);
      resolve(log);
    };
    shell.stdout?.on('data', read).once('end', () => resolve(log));
  });
}

function isUsable(log: string): boolean {
  const [, major = 0, minor = 0] = (/version=(\d+)\.(\d+)/.exec(log) ?? []).map(Number);
  return /ready to accept connections/i.test(log) && (major > 6 || (major === 6 && minor >= 2));
}

/** The redis-server on PATH, or undefined if there is none that starts and is new enough. */
export async function startProgram(
  password: string,
  tries = PORT_TRIES,
): Promise<RunningServer | undefined> {
  if (process.platform === 'win32') return undefined;
  const probe = createServer();
  const port = await listenOnLoopback(probe);
  await once(probe.close(), 'close');
  // An empty folder, so that it loads nobody's dump.rdb.
  const folder = mkdtempSync(join(tmpdir(), 'sluiceway-redis-'));
  // Its own process group: Ctrl-C must not end Redis before the application has stopped cleanly.
  const shell = spawn('/bin/sh', ['-c', SUPERVISOR, 'sh', String(port), folder], {
    detached: true,
    stdio: ['pipe', 'pipe', 'ignore'],
  });
  const exited = new Promise((resolve) => shell.once('exit', resolve).once('error', resolve));
  const close = async (): Promise<void> => {
    shell.ref();
    shell.stdin.end();
    await exited;
  };
  shell.stdin.on('error', () => {}).write(`${password}\n`);
  const log = await withDeadline(readLog(shell), START_MS, () => '');
  if (isUsable(log)) {
    for (const handle of [shell, shell.stdin as Socket, shell.stdout as Socket]) handle.unref();
    return { port, close };
  }
  await close();
  return tries > 1 && /already in use/i.test(log) ? startProgram(password, tries - 1) : undefined;
}
