import { randomUUID } from 'node:crypto';
import { type Duration, SluicewayError, toMs } from '@sluiceway/core';
import { checkName, checkOptions, pause, quote, setLongTimeout } from '@sluiceway/core/internal';
import { checkRedis, type Redis } from './redis.js';
import { defineScript } from './script.js';
import holdSource from './scripts/hold-lease.lua';
import releaseSource from './scripts/release-lease.lua';

const holdLease = defineScript('hold-lease', holdSource, (reply: string) => reply === 'held');
const releaseLease = defineScript<null>('release-lease', releaseSource);

export interface LeaseOptions {
  /** How long the lease outlives a dead holder. Default 30 s. */
  lease?: Duration;
}

export interface Lease {
  /** Aborts with `LEASE_LOST` once another may hold the lease, and with `LEASE_RELEASED` after. */
  readonly signal: AbortSignal;
  /** Never rejects: if Redis is away, the lease lapses by itself. */
  release(): Promise<void>;
}

/** Takes the named lease and renews it until released. Gives undefined while another holds it. */
export async function acquireLease(
  redis: Redis,
  name: string,
  options: LeaseOptions = {},
): Promise<Lease | undefined> {
  checkRedis(redis, 'acquireLease');
  const owner = `Lease ${quote(checkName(name, 'acquireLease: name'))}`;
  checkOptions(options, owner, ['lease']);
  const leaseMs = toMs(options.lease ?? '30s', `${owner}: lease`, 50);
  const keys = [redis.keyspace('lease', 1).key(name)];
  const token = randomUUID();
  const ended = new AbortController();
  let cancelExpiry = (): void => {};

  function end(code: string, what: string): void {
    cancelExpiry();
    withdraw();
    ended.abort(new SluicewayError(code, `${owner} was ${what}.`));
  }

  async function hold(mode: 'take' | 'renew'): Promise<boolean> {
    // Counted from the sending, so that we give the lease up no later than Redis does.
    const lapsesAt = performance.now() + leaseMs;
    if (!(await redis.run(holdLease, keys, [token, leaseMs, mode]))) return false;
    if (ended.signal.aborted) return true;
    cancelExpiry();
    cancelExpiry = setLongTimeout(() => end('LEASE_LOST', 'lost'), lapsesAt - performance.now());
    return true;
  }

  async function renewUntilEnded(): Promise<void> {
    for (;;) {
      await pause(leaseMs / 3, ended.signal);
      if (ended.signal.aborted) return;
      // An outage is no refusal: the expiry timer ends the lease if it lasts.
      if (!(await hold('renew').catch(() => true))) end('LEASE_LOST', 'lost');
    }
  }

  async function release(): Promise<void> {
    end('LEASE_RELEASED', 'released');
    await redis.run(releaseLease, keys, [token]).catch(() => {});
  }

  if (!(await hold('take'))) return undefined;
  const withdraw = redis.onClose(release);
  void renewUntilEnded();
  return { signal: ended.signal, release };
}
