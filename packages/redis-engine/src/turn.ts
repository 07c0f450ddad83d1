import { countOutcome, type Outcome } from '@sluiceway/jobs';
import type { RedisArgument, Script } from '@sluiceway/redis';
import { fieldSuffix, type HeldJob } from './held-job.js';
import { Moves } from './moves.js';
import type { Share } from './queue-order.js';
import { plainTurnScript, type TurnReply, turnScript } from './scripts.js';
import type { Store } from './store.js';

const DAY_MS = 864e5;

/** A slot whose job needs more than forgetting. */
export interface Ending {
  session: string;
  field: string;
  addTo(moves: Moves): void;
  outcome?: Outcome;
}

/** One call of turn.lua. */
export interface Turn {
  session: string;
  /** A lane has one turn under way at most, so Redis need only remember the last of each. */
  lane: string;
  number: number;
  plannedAt: number;
  slots: number;
  shares: Share[];
  done: HeldJob[];
  endings: Ending[];
}

let today = { number: 0, text: '' };

function dayOf(ms: number): string {
  const number = Math.floor(ms / DAY_MS);
  if (number !== today.number) today = { number, text: new Date(ms).toISOString().slice(0, 10) };
  return today.text;
}

export function encodeTurn(
  store: Store,
  turn: Turn,
): { script: Script<TurnReply>; keys: string[]; args: RedisArgument[] } {
  const { keys } = store;
  const { number, plannedAt, shares, done } = turn;
  const ownKeys = [
    keys.running(turn.session),
    keys.paused,
    keys.stat('processed'),
    keys.stat('processed', dayOf(plannedAt)),
    keys.stat('failed'),
    keys.stat('failed', dayOf(plannedAt)),
  ];
  for (const { queue } of shares) ownKeys.push(...keys.ready(queue));
  const moves = new Moves(store, ownKeys);
  const runs = { succeeded: done.length, failed: 0, held: 0 };
  for (const { addTo, outcome } of turn.endings) {
    addTo(moves);
    if (outcome !== undefined) runs[countOutcome(outcome)]++;
  }
  const isPlain = moves.steps.length === 0;
  const args = isPlain ? [] : moves.sharedArguments();
  args.push(turn.lane, number, runs.succeeded + runs.failed, runs.failed, turn.slots);
  args.push(shares.length, done.length, moves.steps.length);
  for (const { queue, limit } of shares) {
    args.push(queue, limit, fieldSuffix(number, plannedAt, queue));
  }
  for (const job of done) args.push(job.field);
  for (const step of moves.steps) args.push(step);
  return isPlain
    ? { script: plainTurnScript, keys: ownKeys, args }
    : { script: turnScript, keys: moves.keys, args };
}
