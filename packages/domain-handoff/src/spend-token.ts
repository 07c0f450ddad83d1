import { randomUUID } from 'node:crypto';
import { defineScript, type Redis } from '@sluiceway/redis';
import { Failure } from './failure.js';
import source from './scripts/spend-token.lua';
import type { Claims } from './token.js';

const script = defineScript<'spent' | 'replayed' | 'expired'>('spend-token', source);

function unavailable(error: unknown): never {
  throw new Failure('redis-unavailable', error);
}

/** Uses a token up, if the browser's nonce has its `challenge`. Another browser cannot spoil it. */
export async function spendToken(
  redis: Redis,
  claims: Claims,
  challenge: string | undefined,
): Promise<void> {
  const key = redis.keyspace('domain-handoff', 1).key(claims.id);
  if (challenge !== claims.challenge) {
    // A finished handoff deletes its nonce, so a replay in the right browser also comes here.
    const isSpent = (await redis.command('exists', [key]).catch(unavailable)) === 1;
    throw new Failure(isSpent ? 'replayed' : 'wrong-browser');
  }
  const reply = await redis.run(script, [key], [randomUUID(), claims.expiresAt]).catch(unavailable);
  if (reply !== 'spent') throw new Failure(reply);
}
