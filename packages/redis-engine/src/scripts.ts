import { defineScript, type Script } from '@sluiceway/redis';
import beat from './scripts/beat.lua';
import endSession from './scripts/end-session.lua';
import enqueue from './scripts/enqueue.lua';
import findDue from './scripts/find-due.lua';
import move from './scripts/move.lua';
import moves from './scripts/moves.lua';
import noMoves from './scripts/no-moves.lua';
import readQueues from './scripts/read-queues.lua';
import readRange from './scripts/read-range.lua';
import turn from './scripts/turn.lua';

export type TurnReply = 'lost' | string[][];
type BeatReply =
  ['lost'] | ['held' | 'late', expired: string[], signals: string[], fields: string[]];
type DueReply = [waitMs: number, retries?: string[], scheduled?: string[], parked?: string[]];

export const beatScript: Script<BeatReply> = defineScript('beat', beat);
export const endSessionScript: Script<string[]> = defineScript('end-session', endSession);
export const enqueueScript: Script<string> = defineScript('enqueue', [moves, enqueue]);
export const findDueScript: Script<DueReply> = defineScript('find-due', findDue);
export const moveScript: Script<string> = defineScript('move', [moves, move]);
export const readQueuesScript: Script<[count: number, next: string][]> = defineScript(
  'read-queues',
  readQueues,
);
export const readRangeScript: Script<string[]> = defineScript('read-range', readRange);
export const turnScript: Script<TurnReply> = defineScript('turn', [moves, turn]);
export const plainTurnScript: Script<TurnReply> = defineScript('turn', [noMoves, turn]);

/** The pairs of a flat reply, such as HGETALL's. */
export function pairsOf(flat: readonly string[]): [string, string][] {
  const pairs: [string, string][] = [];
  for (let at = 0; at < flat.length; at += 2)
    pairs.push(flat.slice(at, at + 2) as [string, string]);
  return pairs;
}
