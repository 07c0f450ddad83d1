import { randomUUID } from 'node:crypto';
import { type BullmqEngineOptions, bullmqEngine } from '@sluiceway/bullmq-engine';
import { createLogger } from '@sluiceway/core';
import { createJobs, type JobsOptions } from '@sluiceway/jobs';
import { createRedis } from '@sluiceway/redis';
import { Queue, Worker } from 'bullmq';
import { Redis as IoRedis } from 'ioredis';
import { onTestFinished } from 'vitest';

/** One test's own corner of a server: our side and plain BullMQ's, all closed with the test. */
export function bedOn({ port, url }: { port: number; url: string }) {
  const prefix = randomUUID();
  const connection = new IoRedis(port, '127.0.0.1', { maxRetriesPerRequest: null });
  const redis = createRedis({ url, namespace: prefix });
  const opened: { close(): Promise<void> }[] = [];
  const keep = <Thing extends (typeof opened)[number]>(thing: Thing) => {
    opened.push(thing);
    return thing;
  };
  onTestFinished(async () => {
    await Promise.all(opened.map((thing) => thing.close()));
    await redis.close();
    connection.disconnect();
  });
  return {
    prefix,
    redis,
    connection,
    queue: (name = 'default') => keep(new Queue(name, { connection, prefix })),
    worker: (processor, options = {}, name = 'default') =>
      keep(new Worker(name, processor, { connection, prefix, ...options })),
    jobs(options: Partial<JobsOptions> = {}, engineOptions: Partial<BullmqEngineOptions> = {}) {
      const engine = bullmqEngine({ connection, prefix, ...engineOptions });
      return keep(createJobs({ engine, logger: createLogger('silent'), ...options }));
    },
  };
}
