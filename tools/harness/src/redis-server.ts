import { Redis } from 'ioredis';
import { redisBinary } from './redis-binary.js';
import { onFreePort, type ServerProcess, startServer } from './server-process.js';
import { tempDir } from './temp-dir.js';

export interface RedisServer {
  url: string;
  port: number;
  /** A plain connection for arranging and checking state. */
  client: Redis;
  /** Commands run since the last `CONFIG RESETSTAT`, those inside scripts included. */
  commandCount(): Promise<number>;
  /** SIGKILL. `start` brings it back on the same port and folder. */
  kill(): Promise<void>;
  start(): Promise<void>;
  /** Ends the server and `client` for good. */
  stop(): Promise<void>;
}

/** A private redis-server. `args` are its own flags, such as `['--appendonly', 'yes']`. */
export async function startRedis(args: string[] = []): Promise<RedisServer> {
  const { program, env } = redisBinary();
  const cwd = tempDir();
  const launch = (port: number): Promise<ServerProcess> =>
    startServer(program, ['--port', String(port), '--bind', '127.0.0.1', '--save', '', ...args], {
      cwd,
      env,
      ready: /ready to accept connections/i,
    });
  let [port, server] = await onFreePort(launch);
  const client = new Redis(port, '127.0.0.1', {
    lazyConnect: true,
    retryStrategy: () => 25,
    maxRetriesPerRequest: null,
  });
  client.on('error', () => {});
  return {
    url: `redis://127.0.0.1:${port}`,
    port,
    client,
    async commandCount(): Promise<number> {
      const stats = await client.info('commandstats');
      const calls = [...stats.matchAll(/^cmdstat_(?!info|config)[^:]+:calls=(\d+)/gm)];
      return calls.reduce((sum, [, count]) => sum + Number(count), 0);
    },
    kill: () => server.stop(),
    async start(): Promise<void> {
      server = await launch(port);
    },
    async stop(): Promise<void> {
      client.disconnect();
      await server.stop();
    },
  };
}
