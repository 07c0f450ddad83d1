import {
  defineScript,
  type Keyspace,
  type Redis,
  type RedisArgument,
  type Script,
} from '@sluiceway/redis';
import { createTurnBatch, paceLua } from '@sluiceway/redis/internal';
import batchSource from './scripts/batch.lua';
import claimDueSource from './scripts/claim-due.lua';
import endFillingSource from './scripts/end-filling.lua';
import moveMembersSource from './scripts/move-members.lua';
import openBatchSource from './scripts/open-batch.lua';
import readBatchSource from './scripts/read-batch.lua';
import steerBatchSource from './scripts/steer-batch.lua';

export const SIGNAL = 'batch';

export type News = [hasCallbacksDue: 0 | 1, hasJustCompleted: 0 | 1, hasSucceeded: 0 | 1];
export type Admission = 'open' | 'paused' | 'cancelled' | 'closed';

function batchScript<Reply>(name: string, source: string): Script<Reply> {
  return defineScript(name, [paceLua, batchSource, source]);
}

export const openBatch = batchScript<null>('open-batch', openBatchSource);
export const endFilling = batchScript<['ok' | 'interrupted', News]>(
  'end-filling',
  endFillingSource,
);
export const steerBatch = batchScript<0 | 1>('steer-batch', steerBatchSource);
export const readBatch = batchScript<[json: string, rate: string] | null>(
  'read-batch',
  readBatchSource,
);
export const claimDue = defineScript<[callbacks: string[], lapsed: string[]]>('claim-due', [
  paceLua,
  claimDueSource,
]);
const moveMembers = batchScript<[Admission, News]>('move-members', moveMembersSource);

interface Move {
  batch: string;
  member: string;
  /** `add`, `begin`, `done`, `cancelled`, or a failure as JSON. */
  event: string;
}

export class BatchStore {
  readonly redis: Redis;
  /** The moves of one batch in one turn travel together, and the first is told the news. */
  readonly move: (move: Move) => Promise<[Admission, News?]>;
  readonly #keyspace: Keyspace;

  constructor(redis: Redis) {
    this.redis = redis;
    this.#keyspace = redis.keyspace('batch', 1);
    this.move = createTurnBatch<Move, [Admission, News?]>({
      groupOf: ({ batch }) => batch,
      maxSize: 500,
      send: async (moves) => {
        const args = moves.flatMap(({ member, event }) => [member, event]);
        const reply = await this.call(moveMembers, moves[0]?.batch as string, args);
        return moves.map((_, index) => (index === 0 ? reply : [reply[0]]));
      },
    });
  }

  /** One tag for all batches, so that a batch and the shared lists change in one step. */
  key(...parts: string[]): string {
    return this.#keyspace.key('batches', ...parts);
  }

  call<Reply>(script: Script<Reply>, id: string, args: RedisArgument[] = []): Promise<Reply> {
    const own = ['batch', 'members', 'failed'].map((part) => this.key(id, part));
    const shared = ['index', 'callbacks', 'filling'].map((part) => this.key(part));
    return this.redis.run(script, [...own, ...shared], [id, ...args]);
  }
}
