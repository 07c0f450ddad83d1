import { quote } from '@sluiceway/core/internal';
import { defineScript, type Redis } from '@sluiceway/redis';
import addBatchSource from '../scripts/add-batch.lua';
import liveProcessesSource from '../scripts/live-processes.lua';
import removeProcessSource from '../scripts/remove-process.lua';
import setGaugesSource from '../scripts/set-gauges.lua';
import type { SharedState, Store } from './store.js';

const addBatch = defineScript<'added' | 'repeated'>('add-batch', addBatchSource);
const setGauges = defineScript<null>('set-gauges', setGaugesSource);
const liveProcesses = defineScript<string[]>('live-processes', liveProcessesSource);
const removeProcess = defineScript<null>('remove-process', removeProcessSource);

const DAY_MS = 864e5;
// From the last report of any process.
const KEEP_MS = 30 * DAY_MS;
// Marks the fields of the totals that describe a metric. No metric's name starts with it.
const HEAD = '#';

export function redisStore(redis: Redis, name: string): Store {
  const space = redis.keyspace('metrics-exporter', 1);
  const totals = space.key(name, 'totals');
  const gauges = space.key(name, 'gauges');
  const expiries = space.key(name, 'expiries');
  const sequenceOf = (writer: string): string => space.key(name, 'sequence', writer);

  async function readTotals(state: SharedState): Promise<void> {
    let cursor = '0';
    do {
      let page: string[];
      [cursor, page] = await redis.command<[string, string[]]>('HSCAN', [
        totals,
        cursor,
        'COUNT',
        2000,
      ]);
      for (let at = 0; at < page.length; at += 2) {
        const [field, value] = [page[at], page[at + 1]] as [string, string];
        if (field.startsWith(HEAD)) state.heads.push(JSON.parse(value));
        else state.totals.set(field, Number(value));
      }
    } while (cursor !== '0');
  }

  async function readGauges(state: SharedState): Promise<void> {
    const writers = await redis.run(liveProcesses, [expiries]);
    const reports = writers.map((writer) => redis.command<string | null>('HGET', [gauges, writer]));
    for (const json of await Promise.all(reports)) {
      if (json !== null) state.gauges.push(JSON.parse(json));
    }
  }

  return {
    place: `${quote(name)} in the Redis at ${redis.address}`,
    async add(writer, { sequence, heads, increments }): Promise<void> {
      const described = heads.flatMap((head) => [HEAD + head.name, JSON.stringify(head)]);
      const args = [sequence, KEEP_MS, DAY_MS, heads.length, ...described, ...increments.flat()];
      await redis.run(addBatch, [totals, sequenceOf(writer)], args);
    },
    async setGauges(writer, report, ttlMs): Promise<void> {
      const args = [writer, JSON.stringify(report), ttlMs, KEEP_MS];
      await redis.run(setGauges, [totals, gauges, expiries], args);
    },
    async leave(writer): Promise<void> {
      await redis.run(removeProcess, [gauges, expiries, sequenceOf(writer)], [writer]);
    },
    async read(): Promise<SharedState | undefined> {
      const state: SharedState = { heads: [], totals: new Map(), gauges: [] };
      await Promise.all([readTotals(state), readGauges(state)]);
      return state.heads.length + state.gauges.length === 0 ? undefined : state;
    },
  };
}
