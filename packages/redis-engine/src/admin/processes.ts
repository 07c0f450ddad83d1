import type { ProcessInfo } from '@sluiceway/jobs';
import { parseField } from '../held-job.js';
import { isObject, parseRecord, readTimestamp } from '../record.js';
import { pairsOf } from '../scripts.js';
import type { Store } from '../store.js';
import { describeCall } from './stored-job.js';

type Running = ProcessInfo['running'];

function parseObject(text: string | undefined): Record<string, unknown> | undefined {
  try {
    const value: unknown = JSON.parse(text ?? '');
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function describeRun(text: string, queue: string, startedAt: number): Running {
  const record = parseRecord(text);
  return record ? [{ id: record.jid, queue, ...describeCall(record), startedAt }] : [];
}

function ourRun([field, text]: [string, string]): Running {
  const held = parseField(field);
  return held ? describeRun(text, held.queue, held.fetchedAt) : [];
}

function rubyRun([, text]: [string, string]): Running {
  const work = parseObject(text);
  if (work === undefined) return [];
  const job = typeof work.payload === 'string' ? work.payload : JSON.stringify(work.payload);
  return describeRun(job, String(work.queue), readTimestamp(work.run_at) ?? 0);
}

async function readProcess({ redis, keys }: Store, id: string): Promise<ProcessInfo[]> {
  const readHash = async (key: string): Promise<[string, string][]> =>
    pairsOf(await redis.command<string[]>('hgetall', [key]));
  const [heartbeatKey, workKey, olderWorkKey] = keys.process(id);
  const heartbeat = Object.fromEntries(await readHash(heartbeatKey));
  const info = parseObject(heartbeat.info);
  if (info === undefined) return [];
  const running =
    heartbeat.session === undefined
      ? (await Promise.all([workKey, olderWorkKey].map(readHash))).flat().flatMap(rubyRun)
      : (await readHash(keys.running(heartbeat.session))).flatMap(ourRun);
  return [
    {
      id,
      hostname: String(info.hostname),
      pid: Number(info.pid),
      tag: typeof info.tag === 'string' && info.tag !== '' ? info.tag : undefined,
      startedAt: readTimestamp(info.started_at) ?? 0,
      queues: Array.isArray(info.queues) ? info.queues.map(String) : [],
      concurrency: Number(heartbeat.concurrency ?? info.concurrency) || 0,
      quiet: heartbeat.quiet === 'true',
      running: running.sort((a, b) => a.startedAt - b.startedAt),
    },
  ];
}

/** Ours and Ruby's. */
export async function readProcesses(store: Store): Promise<ProcessInfo[]> {
  const ids = await store.redis.command<string[]>('smembers', [store.keys.processes]);
  return (await Promise.all(ids.sort().map((id) => readProcess(store, id)))).flat();
}
