import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { redisBinary } from './redis-binary.js';
import { type RedisServer, startRedis } from './redis-server.js';
import { onFreePort, type ServerProcess, startServer } from './server-process.js';
import { tempDir } from './temp-dir.js';
import { eventually } from './waiting.js';

const NAME = 'main';
const SENTINELS = 3;

export interface RedisSentinelSet {
  /** A `redis+sentinel://` address. */
  url: string;
  /** The primary as it started. Kill it, and the sentinels promote `replica`. */
  primary: RedisServer;
  replica: RedisServer;
  stop(): Promise<void>;
}

/** A primary and a replica that is in step with it. */
export async function startReplicatedRedis(): Promise<
  [primary: RedisServer, replica: RedisServer]
> {
  const primary = await startRedis(['--repl-diskless-sync-delay', '0']);
  const replica = await startRedis(['--replicaof', '127.0.0.1', String(primary.port)]);
  await eventually(async () => /state=online/.test(await primary.client.info('replication')));
  await primary.client.publish('in-step', '');
  await eventually(async () => (await primary.client.wait(1, 1_000)) === 1);
  return [primary, replica];
}

function startSentinel(port: number, primaryPort: number): Promise<ServerProcess> {
  const { program, env } = redisBinary();
  const cwd = tempDir();
  const config = join(cwd, 'sentinel.conf');
  const lines = [
    `port ${port}`,
    'bind 127.0.0.1',
    `sentinel monitor ${NAME} 127.0.0.1 ${primaryPort} 2`,
    `sentinel down-after-milliseconds ${NAME} 1000`,
    // A split vote is held again after twice this.
    `sentinel failover-timeout ${NAME} 3000`,
  ];
  writeFileSync(config, lines.join('\n'));
  return startServer(program, [config, '--sentinel'], { cwd, env, ready: /\+monitor master/ });
}

async function untilAcquainted(port: number): Promise<void> {
  const client = new Redis(port, '127.0.0.1');
  const acquainted = new RegExp(`status=ok.*slaves=1,sentinels=${SENTINELS}`);
  await eventually(async () => acquainted.test(await client.info('sentinel'))).finally(() =>
    client.disconnect(),
  );
}

/** A private primary, its replica and three sentinels. */
export async function startRedisSentinel(): Promise<RedisSentinelSet> {
  const [primary, replica] = await startReplicatedRedis();
  const sentinels = await Promise.all(
    Array.from({ length: SENTINELS }, () =>
      onFreePort((port) => startSentinel(port, primary.port)),
    ),
  );
  await Promise.all(sentinels.map(([port]) => untilAcquainted(port)));
  const servers = [...sentinels.map(([, server]) => server), primary, replica];
  return {
    url: `redis+sentinel://${sentinels.map(([port]) => `127.0.0.1:${port}`).join(',')}/${NAME}`,
    primary,
    replica,
    stop: async () => void (await Promise.all(servers.map((server) => server.stop()))),
  };
}
