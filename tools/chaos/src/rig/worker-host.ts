import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import {
  bundleScript,
  type Child,
  eventually,
  spawnProgram,
  type TcpProxy,
} from '@sluiceway/harness';
import { now, type Recorder } from '../history.js';
import type { Order, WorkerSetup } from '../worker/setup.js';

// Long, since the suite is run under `nice` on busy machines.
const ANSWER_MS = 120_000;

/** Waits for the `nth` such line. A child that has ended is left for the checker to report. */
async function hear({ lines, process }: Child, text: string, nth: number): Promise<void> {
  const hasEnded = (): boolean => (process.exitCode ?? process.signalCode) !== null;
  const hasSaid = (): boolean => lines.filter((line) => line === text).length >= nth;
  await eventually(() => hasSaid() || hasEnded(), ANSWER_MS);
}

/** One host: a worker process, its replacements, and its own way to Redis. */
export class WorkerHost {
  killedAt = 0;
  #child: Child | undefined;
  #lives = 0;
  #isProducing = false;
  #isCutOff = false;
  #redisPort: number;

  constructor(
    readonly name: string,
    readonly proxy: TcpProxy,
    private readonly setup: Omit<WorkerSetup, 'name' | 'redisUrl'>,
    private readonly record: Recorder,
  ) {
    this.#redisPort = proxy.targetPort;
  }

  async start(): Promise<void> {
    const name = `${this.name}-${++this.#lives}`;
    const setup = { ...this.setup, name, redisUrl: `redis://127.0.0.1:${this.proxy.port}` };
    const script = await bundleScript(fileURLToPath(new URL('../worker/main.ts', import.meta.url)));
    const child = spawnProgram(process.execPath, ['--expose-gc', script, JSON.stringify(setup)]);
    this.#child = child;
    // The exit is reported below.
    child.process.stdin?.on('error', () => {});
    void child.exited.then(({ code, signal, stderr }) => {
      if (this.#child !== child) return;
      this.record({ type: 'crash', detail: `${name} ended (${code ?? signal}): ${stderr}` });
    });
    if (this.#isProducing) this.produce();
    await hear(child, 'ready', 1);
  }

  produce(): void {
    this.#isProducing = true;
    this.#send({ isProducing: true });
  }

  /** Resolves once the last enqueue has its answer. */
  async rest(): Promise<void> {
    this.#isProducing = false;
    const child = this.#child as Child;
    const rests = child.lines.filter((line) => line === 'idle').length;
    this.#send({ isProducing: false });
    await hear(child, 'idle', rests + 1);
  }

  wake(ids: string[]): void {
    this.#send({ wake: ids });
  }

  async kill(): Promise<void> {
    await this.#release()?.kill();
    this.killedAt = now();
  }

  async freeze(ms: number): Promise<void> {
    this.#child?.process.kill('SIGSTOP');
    await delay(ms);
    this.#child?.process.kill('SIGCONT');
  }

  async skew(skewMs: number, ms: number): Promise<void> {
    this.#send({ skewMs });
    await delay(ms);
    this.#send({ skewMs: 0 });
  }

  /** For a while its connections to Redis open, and nothing ever comes back. */
  async partition(ms: number): Promise<void> {
    const silence = createServer((socket) => socket.on('error', () => {}).resume());
    await once(silence.listen(0, '127.0.0.1'), 'listening');
    this.#isCutOff = true;
    this.proxy.targetPort = (silence.address() as AddressInfo).port;
    this.proxy.cut();
    await delay(ms);
    this.#isCutOff = false;
    this.pointAt(this.#redisPort);
    this.proxy.cut();
    silence.close();
  }

  pointAt(redisPort: number): void {
    this.#redisPort = redisPort;
    if (!this.#isCutOff) this.proxy.targetPort = redisPort;
  }

  /** The process must close everything and then exit by itself. */
  async stop(): Promise<void> {
    const child = this.#release();
    if (child === undefined) return;
    child.process.stdin?.end();
    const timer = setTimeout(() => child.kill(), ANSWER_MS);
    const { code, signal, stderr } = await child.exited;
    clearTimeout(timer);
    if (code === 0) return;
    const detail = `${this.name} did not stop cleanly (${code ?? signal}): ${stderr}`;
    this.record({ type: 'crash', detail });
  }

  #release(): Child | undefined {
    const child = this.#child;
    this.#child = undefined;
    return child;
  }

  #send(order: Order): void {
    this.#child?.process.stdin?.write(`${JSON.stringify(order)}\n`);
  }
}
