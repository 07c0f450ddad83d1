import { type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { killWithParent } from './reaper.js';

// Below the kernel's range for outgoing connections, so that none takes a stopped server's port.
const LOWEST_PORT = 12_000;
const PORT_COUNT = 10_000;
const START_MS = 80_000;

/** A loopback port that is free now. The port 10,000 above, Redis Cluster's bus, is never given. */
export async function freePort(): Promise<number> {
  for (;;) {
    const probe = createServer().listen(
      LOWEST_PORT + Math.floor(Math.random() * PORT_COUNT),
      '127.0.0.1',
    );
    try {
      await once(probe, 'listening');
    } catch {
      continue;
    }
    const { port } = probe.address() as AddressInfo;
    await once(probe.close(), 'close');
    return port;
  }
}

export interface ServerProcess {
  pid: number;
  /** Sends the signal and waits for the exit. */
  stop(signal?: NodeJS.Signals): Promise<void>;
}

export interface ServerOptions extends Pick<SpawnOptions, 'cwd' | 'env' | 'uid' | 'gid'> {
  /** Matches the output that says the server is ready. */
  ready: RegExp;
}

/** Starts a server that ends with this process, and waits until its output says it is ready. */
export async function startServer(
  program: string,
  args: string[],
  { ready, ...options }: ServerOptions,
): Promise<ServerProcess> {
  const child = spawn(program, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
  // PostgreSQL frees its shared memory on QUIT, but not on KILL.
  killWithParent(child, program.endsWith('postgres') ? 'QUIT' : 'KILL');
  const exited = new Promise<void>((resolve) => child.once('exit', () => resolve()));
  await new Promise<void>((resolve, reject) => {
    let output: string | undefined = '';
    const fail = (why: string): void => {
      clearTimeout(timer);
      reject(new Error(`${program} ${why}:\n${output}`));
    };
    const timer = setTimeout(fail, START_MS, 'did not become ready');
    const read = (chunk: Buffer): void => {
      if (output === undefined) return;
      output += chunk;
      if (!ready.test(output)) return;
      output = undefined;
      clearTimeout(timer);
      resolve();
    };
    child.stdout.on('data', read);
    child.stderr.on('data', read);
    child.once('error', (error) => fail(error.message));
    child.once('close', () => fail('exited'));
  });
  return {
    pid: child.pid as number,
    async stop(signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
      child.kill(signal);
      await exited;
    },
  };
}

/** Starts a server on a free port, and on another if some other process took it first. */
export async function onFreePort<Server>(
  start: (port: number) => Promise<Server>,
): Promise<[port: number, server: Server]> {
  for (let attempt = 1; ; attempt++) {
    const port = await freePort();
    try {
      return [port, await start(port)];
    } catch (error) {
      if (attempt === 5 || !/already in use/i.test(String(error))) throw error;
    }
  }
}
