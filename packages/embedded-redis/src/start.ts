import { randomBytes } from 'node:crypto';
import { SluicewayError } from '@sluiceway/core';
import { checkChoice, checkOptions } from '@sluiceway/core/internal';
import { startInProcess } from './in-process.js';
import { startProgram } from './program.js';

export interface EmbeddedRedisOptions {
  /** Default: `redis-server` where it is on PATH and starts, otherwise `in-process`. */
  kind?: 'redis-server' | 'in-process';
}

export interface EmbeddedRedis {
  /** Holds a random password, which keeps the machine's other users out. */
  readonly url: string;
  readonly kind: 'redis-server' | 'in-process';
  close(): Promise<void>;
}

/** Starts a Redis on loopback that stores nothing on disk and ends with this process. */
export async function startEmbeddedRedis(
  options: EmbeddedRedisOptions = {},
): Promise<EmbeddedRedis> {
  checkOptions(options, 'startEmbeddedRedis', ['kind']);
  const { kind } = options;
  if (kind !== undefined)
    checkChoice(kind, 'startEmbeddedRedis: kind', ['redis-server', 'in-process']);
  const password = randomBytes(16).toString('hex');
  const program = kind === 'in-process' ? undefined : await startProgram(password);
  if (program === undefined && kind === 'redis-server') {
    const message =
      'No redis-server of version 6.2 or later could be started from PATH; install one, or leave kind out.';
    throw new SluicewayError('EMBEDDED_REDIS_UNAVAILABLE', message);
  }
  const server = program ?? (await startInProcess(password));
  let closing: Promise<void> | undefined;
  return {
    url: `redis://:${password}@127.0.0.1:${server.port}`,
    kind: program === undefined ? 'in-process' : 'redis-server',
    close: () => (closing ??= server.close()),
  };
}
