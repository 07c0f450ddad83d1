import { createHash } from 'node:crypto';
import { acquireLease } from './lease.js';
import { paceLua } from './pace.js';
import type { Redis } from './redis.js';
import { defineScript } from './script.js';
import enterSource from './scripts/enter-waiting-room.lua';
import leaveSource from './scripts/leave-waiting-room.lua';
import { createTurnBatch } from './turn-batch.js';

const enter = defineScript<null>('enter-waiting-room', [paceLua, enterSource]);
const leave = defineScript<number>('leave-waiting-room', [paceLua, leaveSource]);

// A parked job comes back by itself after this long, and enters again if it is still held.
const FALLBACK_MS = 3_600_000;
// How long a job may take from entering to being parked. One that took longer enters again.
const PARKING_MS = 60_000;
const PAGE_SIZE = 500;

interface Guest {
  id: string;
  queue: string;
}

export interface WaitingRoomRelease {
  /** Those of the groups whose jobs may go. */
  choose(groups: string[]): Promise<string[]>;
  /** Answers false for a job that is not parked. */
  wake(jobs: Guest[]): Promise<boolean[]>;
}

/** Remembers parked jobs by group, so that any worker can wake a whole group later. */
export interface WaitingRoom {
  /** Notes the job, and gives the outcome that parks it. */
  park(
    group: string,
    job: Guest,
  ): Promise<{ type: 'park'; by: string; fallbackMs: number; onParked(): void }>;
  /** Wakes jobs in the order of their arrival, for up to a second. True if it has more to do. */
  release(release: WaitingRoomRelease): Promise<boolean>;
}

/** `area` is the owner's keyspace, and the name under which it holds jobs back. */
export function createWaitingRoom(redis: Redis, area: string): WaitingRoom {
  const keyspace = redis.keyspace(area, 1);
  const groupsKey = keyspace.key('parked');
  const keysOf = (group: string): [string, string] => [keyspace.key('parked', group), groupsKey];

  const note = createTurnBatch<{ group: string; entry: string }, void>({
    groupOf: ({ group }) => group,
    async send(requests) {
      const group = requests[0]?.group as string;
      const entries = requests.map(({ entry }) => entry);
      await redis.run(enter, keysOf(group), [group, 2 * FALLBACK_MS, ...entries]);
      return [];
    },
  });

  async function releaseGroup(group: string, { wake }: WaitingRoomRelease): Promise<boolean> {
    const keys = keysOf(group);
    const endsAt = performance.now() + 1_000;
    for (let skipped = 0; ; ) {
      const range = [keys[0], skipped, skipped + PAGE_SIZE - 1, 'WITHSCORES'];
      const page = (await redis.command<string[]>('zrange', range)).flat();
      const entries = page.filter((_, index) => index % 2 === 0);
      const woken = entries.length === 0 ? [] : await wake(entries.map((each) => JSON.parse(each)));
      const results = entries.flatMap((entry, index) => [
        entry,
        page[2 * index + 1] as string,
        woken[index] ? 1 : 0,
      ]);
      skipped += await redis.run(leave, keys, [group, PARKING_MS, ...results]);
      if (entries.length < PAGE_SIZE) return false;
      // Only after progress, so that entries which stay cannot fill every pass.
      if (performance.now() > endsAt && woken.includes(true)) return true;
    }
  }

  return {
    async park(group, { id, queue }) {
      const request = { group, entry: JSON.stringify({ id, queue }) };
      const enteredAt = performance.now();
      await note(request);
      const onParked = (): void => {
        if (performance.now() - enteredAt > PARKING_MS / 2) note(request).catch(() => {});
      };
      return { type: 'park', by: area, fallbackMs: FALLBACK_MS, onParked };
    },
    async release(release) {
      const groups = await redis.command<string[]>('smembers', [groupsKey]);
      let hasMore = false;
      for (const group of groups.length === 0 ? [] : await release.choose(groups)) {
        // The lease only saves every worker from waking the same jobs.
        const name = `${area}:${createHash('sha1').update(group).digest('hex')}`;
        const lease = await acquireLease(redis, name, { lease: '2s' });
        if (lease === undefined) continue;
        if (await releaseGroup(group, release).finally(lease.release)) hasMore = true;
      }
      return hasMore;
    },
  };
}
