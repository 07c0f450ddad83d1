import type { EngineStats, QueueStats } from '@sluiceway/jobs';
import { parseField } from '../held-job.js';
import { parseRecord, readTimestamp } from '../record.js';
import { readQueuesScript } from '../scripts.js';
import type { Store } from '../store.js';

const QUEUES_PER_CALL = 200;

const sum = (numbers: number[]): number => numbers.reduce((total, number) => total + number, 0);

async function readQueues({ redis, keys }: Store): Promise<QueueStats[]> {
  const [known, pausedNames] = await Promise.all([
    redis.command<string[]>('smembers', [keys.queues]),
    redis.command<string[]>('smembers', [keys.paused]),
  ]);
  const paused = new Set(pausedNames);
  const names = [...new Set([...known, ...paused])].sort();
  const queues: QueueStats[] = [];
  for (let from = 0; from < names.length; from += QUEUES_PER_CALL) {
    const some = names.slice(from, from + QUEUES_PER_CALL);
    const queueKeys = some.flatMap((name) => keys.ready(name));
    for (const [at, [waiting, next]] of (await redis.run(readQueuesScript, queueKeys)).entries()) {
      const name = some[at] as string;
      const readyAt = waiting === 0 ? undefined : readTimestamp(parseRecord(next)?.enqueued_at);
      const latencyMs = readyAt === undefined ? 0 : Math.max(Date.now() - readyAt, 0);
      queues.push({ name, waiting, latencyMs, paused: paused.has(name) });
    }
  }
  return queues;
}

/** A dead worker's jobs count until they are recovered. Ruby reports its own with each beat. */
async function countRunning({ redis, keys }: Store): Promise<number> {
  const [sessions, processes] = await Promise.all([
    redis.command<string[]>('zrange', [keys.sessions, 0, -1]),
    redis.command<string[]>('smembers', [keys.processes]),
  ]);
  const ours = sessions.map(async (session) => {
    const fields = await redis.command<string[]>('hkeys', [keys.running(session)]);
    return fields.filter(parseField).length;
  });
  const rubys = processes.map(async (id) => {
    const args = [keys.process(id)[0], 'session', 'busy'];
    const [session, busy] = await redis.command<(string | null)[]>('hmget', args);
    return session === null ? Number(busy) || 0 : 0;
  });
  return sum(await Promise.all([...ours, ...rubys]));
}

export async function readStats(store: Store): Promise<EngineStats> {
  const { redis, keys } = store;
  const count = async (command: string, key: string): Promise<number> =>
    Number(await redis.command(command, [key]));
  const [queues, running, scheduled, retrying, parked, dead, processed, failed] = await Promise.all(
    [
      readQueues(store),
      countRunning(store),
      count('zcard', keys.schedule),
      count('zcard', keys.retry),
      count('hlen', keys.parked),
      count('zcard', keys.dead),
      count('get', keys.stat('processed')),
      count('get', keys.stat('failed')),
    ],
  );
  const waiting = sum(queues.map((queue) => queue.waiting));
  return { waiting, scheduled, retrying, parked, dead, running, processed, failed, queues };
}
