import { type ChildProcess, spawn } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { bundleScript } from './bundle.js';
import { killWithParent } from './reaper.js';
import { WAIT_MS } from './waiting.js';
import { workspaceRoot } from './workspace.js';

export interface ChildOptions {
  cwd?: string;
  /** Added to this process's environment. REDIS_URL is never inherited. */
  env?: Record<string, string | undefined>;
}

export interface ChildResult {
  code: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
}

export interface Child {
  process: ChildProcess;
  /** Whole lines of standard output so far. */
  lines: string[];
  exited: Promise<ChildResult>;
  /** The `nth` matching line of standard output, past or future. Rejects if the child ends first. */
  line(pattern: string | RegExp, nth?: number): Promise<string>;
  /** Sends the signal and waits for the exit. For SIGSTOP and SIGCONT use `process.kill`. */
  kill(signal?: NodeJS.Signals): Promise<ChildResult>;
}

/** Starts a program that cannot outlive this process, and collects its output. */
export function spawnProgram(program: string, args: string[], options: ChildOptions = {}): Child {
  const env = { ...process.env, REDIS_URL: undefined, ...options.env };
  const child = spawn(program, args, { cwd: options.cwd, env });
  killWithParent(child);
  const lines: string[] = [];
  const watchers = new Set<() => void>();
  let partial = '';
  let stderr = '';
  child.stdout.setEncoding('utf8').on('data', (text: string) => {
    const parts = (partial + text).split('\n');
    partial = parts.pop() as string;
    for (const part of parts) lines.push(part);
    for (const watcher of watchers) watcher();
  });
  child.stderr.setEncoding('utf8').on('data', (text: string) => {
    stderr += text;
  });
  const exited = new Promise<ChildResult>((resolve, reject) => {
    child.once('error', reject);
    child.once('close', (code, signal) =>
      resolve({ code, signal, stdout: [...lines, partial].join('\n'), stderr }),
    );
  });

  const line = (pattern: string | RegExp, nth = 1): Promise<string> =>
    new Promise((resolve, reject) => {
      let read = 0;
      let matches = 0;
      const fail = (why: string): void => {
        clearTimeout(timer);
        watchers.delete(scan);
        reject(new Error(`${why} before ${pattern}:\n${lines.slice(-20).join('\n')}\n${stderr}`));
      };
      const timer = setTimeout(fail, WAIT_MS, 'Time ran out');
      const scan = (): void => {
        while (read < lines.length) {
          const text = lines[read++] as string;
          const found = typeof pattern === 'string' ? text.includes(pattern) : pattern.test(text);
          if (!found || ++matches < nth) continue;
          clearTimeout(timer);
          watchers.delete(scan);
          resolve(text);
          return;
        }
      };
      watchers.add(scan);
      scan();
      exited.then(() => fail('The child ended'), reject);
    });

  const kill = (signal: NodeJS.Signals = 'SIGKILL'): Promise<ChildResult> => {
    child.kill(signal);
    return exited;
  };
  return { process: child, lines, exited, line, kill };
}

/** Runs a TypeScript file in a real child process, against the packages' source. */
export async function spawnScript(
  file: URL | string,
  args: string[] = [],
  options: ChildOptions = {},
): Promise<Child> {
  const bundle = await bundleScript(file instanceof URL ? fileURLToPath(file) : file);
  return spawnProgram(process.execPath, [bundle, ...args], options);
}

/** Starts the `sluiceway` command. */
export function spawnCli(args: string[], options: ChildOptions = {}): Promise<Child> {
  return spawnScript(join(workspaceRoot, 'packages/sluiceway/src/cli.ts'), args, options);
}

/** Runs the `sluiceway` command to its end. */
export async function runCli(args: string[], options: ChildOptions = {}): Promise<ChildResult> {
  return (await spawnCli(args, options)).exited;
}
