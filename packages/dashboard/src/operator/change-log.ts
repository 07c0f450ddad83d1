import { randomUUID } from 'node:crypto';
import { toError } from '@sluiceway/core/internal';
import { defineScript, type Redis } from '@sluiceway/redis';
import { type DashboardChangeEvent, dashboardEvents } from '../events.js';
import source from '../scripts/log-change.lua';

export type Author = Pick<DashboardChangeEvent, 'actor' | 'via'>;

/** What an action did. */
export interface Change {
  action: string;
  /** False if there was nothing to change. */
  changed: boolean;
  message: string;
  /** How many jobs, items or subjects it changed. */
  count?: number;
  warning?: string;
}

export interface LoggedChange extends DashboardChangeEvent {
  at: number;
}

export const MAX_CHANGES = 1_000;
const MAX_MESSAGE_LENGTH = 2_000;
const TTL_MS = 90 * 86_400_000;

const logChange = defineScript<number>('log-change', source);
const keyOf = (redis: Redis): string => redis.keyspace('dashboard', 1).key('changes');

/** Called after the change, which stands even if Redis is away: a merge is paused in SQL. */
export async function recordChange(redis: Redis, author: Author, change: Change): Promise<Change> {
  if (!change.changed) return change;
  const message = change.message.slice(0, MAX_MESSAGE_LENGTH);
  const event = { ...author, action: change.action, message };
  dashboardEvents.changed.publish(event);
  const args = [JSON.stringify({ id: randomUUID(), ...event }), MAX_CHANGES, TTL_MS];
  try {
    await redis.run(logChange, [keyOf(redis)], args, { timeout: '2s' });
    return change;
  } catch (error) {
    const warning = `${change.warning ?? ''} It could not be logged: ${toError(error).message}`;
    return { ...change, warning: warning.trim() };
  }
}

/** Latest first. */
export async function listChanges(
  redis: Redis,
  { offset, limit }: { offset: number; limit: number },
): Promise<LoggedChange[]> {
  const range = [keyOf(redis), offset, offset + limit - 1, 'WITHSCORES'];
  const scored = (await redis.command<string[]>('zrevrange', range)).flat();
  return scored.flatMap((json, index) =>
    index % 2 === 0 ? { ...JSON.parse(json), at: Number(scored[index + 1]) } : [],
  );
}
