import { randomUUID } from 'node:crypto';
import { defineScript, type Redis, type Script } from '@sluiceway/redis';
import { paceLua } from '@sluiceway/redis/internal';
import countSource from './scripts/count-slots.lua';
import fillSource from './scripts/fill-slots.lua';
import leaveSource from './scripts/leave-slot.lua';
import renewSource from './scripts/renew-slot.lua';
import slotsSource from './scripts/slots.lua';
import takeSource from './scripts/take-slot.lua';

type Reply<Answer> = [answer: Answer, running: number];
type Admission = 'run' | 'surplus' | 'succeeded';

function slotScript<Answer>(name: string, source: string): Script<Reply<Answer>> {
  return defineScript(name, [paceLua, slotsSource, source]);
}

const fill = slotScript<string[]>('fill-slots', fillSource);
const take = slotScript<Admission>('take-slot', takeSource);
const renew = slotScript<'held' | 'lost'>('renew-slot', renewSource);
const leave = slotScript<0 | 1>('leave-slot', leaveSource);
const count = slotScript<number>('count-slots', countSource);

/** Fixed by the ticket, so that a redelivered job names the same successor. */
export function successorOf(ticket: string): string {
  return ticket.replace(/\d+$/, (generation) => String(Number(generation) + 1));
}

/** The waiting and running jobs of one worker. */
export class Slots {
  readonly #keys: string[];

  constructor(
    private readonly redis: Redis,
    name: string,
    readonly leaseMs: number,
  ) {
    const keyspace = redis.keyspace('limited-capacity', 1);
    this.#keys = ['waiting', 'running', 'holders'].map((part) => keyspace.key(name, part));
  }

  fill(max: number, remaining: number): Promise<Reply<string[]>> {
    return this.redis.run(fill, this.#keys, [max, remaining, `${randomUUID()}-`]);
  }

  take(ticket: string, token: string, max: number): Promise<Reply<Admission>> {
    return this.redis.run(take, this.#keys, [
      ticket,
      token,
      successorOf(ticket),
      max,
      this.leaseMs,
    ]);
  }

  async renew(ticket: string, token: string): Promise<boolean> {
    return (await this.redis.run(renew, this.#keys, [ticket, token, this.leaseMs]))[0] === 'held';
  }

  leave(ticket: string, token = '', following = '', max?: number): Promise<Reply<0 | 1>> {
    return this.redis.run(leave, this.#keys, [ticket, token, following, max ?? '']);
  }

  count(): Promise<Reply<number>> {
    return this.redis.run(count, this.#keys);
  }
}
