import type { Engine } from '@sluiceway/jobs';
import { createRedis, type Redis } from '@sluiceway/redis';
import { type Command, Option } from 'commander';
import { usageError } from '../terminal/exit-status.js';
import { notice } from '../terminal/output.js';

export interface RuntimeFlags {
  redis?: string;
  /** False after `--no-namespace`. */
  namespace?: string | false;
  engine?: 'redis' | 'bullmq';
  bullmqPrefix?: string;
}

export interface Runtime {
  redis: Redis;
  engine: Engine;
  /** Whether Redis is this command's own, which no other process can see. */
  embedded: boolean;
  close(): Promise<void>;
}

/** Adds the flags that `openRuntime` reads. */
export function withRuntimeFlags(command: Command): Command {
  return command
    .option(
      '--redis <url>',
      'redis://, rediss://, redis+sentinel://, redis+cluster:// or unix:// address (default: REDIS_URL)',
    )
    .option('--namespace <name>', 'prefix of the Redis keys (default: sluiceway)')
    .option('--no-namespace', "use bare keys, which are Sidekiq's own")
    .addOption(
      new Option('--engine <name>', 'where jobs are kept (default: redis)').choices([
        'redis',
        'bullmq',
      ]),
    )
    .option('--bullmq-prefix <prefix>', "prefix of BullMQ's keys (default: bull)");
}

async function openEngine(redis: Redis, flags: RuntimeFlags): Promise<Engine> {
  const { engine, bullmqPrefix: prefix } = flags;
  if (engine === 'bullmq') {
    const { bullmqEngine } = await import('@sluiceway/bullmq-engine');
    return bullmqEngine({ connection: redis, prefix });
  }
  if (prefix !== undefined) throw usageError('--bullmq-prefix needs --engine bullmq.');
  const { redisEngine } = await import('@sluiceway/redis-engine');
  return redisEngine(redis);
}

/**
 * Connects to the Redis that the flags or REDIS_URL name. With neither, `whenUnnamed` decides:
 * an operator's command refuses, so that an emergency stop never succeeds against the wrong server.
 */
export async function openRuntime(
  flags: RuntimeFlags,
  whenUnnamed: 'embed' | 'refuse',
): Promise<Runtime> {
  const named = flags.redis ?? (process.env.REDIS_URL || undefined);
  if (named === undefined && whenUnnamed === 'refuse') {
    throw usageError('No Redis was named; pass --redis URL or set REDIS_URL.');
  }
  const server =
    named === undefined
      ? await (await import('@sluiceway/embedded-redis')).startEmbeddedRedis()
      : undefined;
  if (server !== undefined) notice('No --redis or REDIS_URL: using an embedded Redis.');
  let redis: Redis | undefined;
  let engine: Engine | undefined;
  const close = async (): Promise<void> => {
    await engine?.close();
    await redis?.close();
    await server?.close();
  };
  try {
    redis = createRedis({ url: server?.url ?? named, namespace: flags.namespace });
    await redis.command('ping');
    engine = await openEngine(redis, flags);
    return { redis, engine, embedded: server !== undefined, close };
  } catch (error) {
    await close();
    throw error;
  }
}
