import { createRateLimiter } from '@sluiceway/rate-limiter';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { withTestClock } from '../../throttle/test/test-clock.js';
import { useWorkbench } from '../../throttle/test/workbench.js';

const bench = useWorkbench();
const [LIMIT, BURST, PERIOD, TICK] = [8, 12, 3_200_000, 100_000];
type Spend = { at: number; cost: number };
const total = (spends: Spend[]) => spends.reduce((sum, { cost }) => sum + cost, 0);

/** How much each algorithm has room for, worked out from the whole history. */
const roomBy = {
  'sliding-window': (spends: Spend[], now: number) =>
    LIMIT - total(spends.filter(({ at }) => at > now - PERIOD)),
  'fixed-window'(spends: Spend[], now: number) {
    let opened = -Infinity;
    for (const { at } of spends) if (at >= opened + PERIOD) opened = at;
    return now >= opened + PERIOD ? LIMIT : LIMIT - total(spends.filter(({ at }) => at >= opened));
  },
  'token-bucket'(spends: Spend[], now: number) {
    const owedSince = ({ at }: Spend, index: number) =>
      total(spends.slice(index)) - ((now - at) * LIMIT) / PERIOD;
    return Math.floor(BURST - Math.max(0, ...spends.map(owedSince)));
  },
};

const turns = fc.array(
  fc.record({
    ticks: fc.nat(14),
    takes: fc.array(fc.tuple(fc.constantFrom('a', 'b'), fc.integer({ min: 1, max: 5 })), {
      maxLength: 4,
    }),
  }),
  { maxLength: 20, size: 'max' },
);

test.each(Object.keys(roomBy) as (keyof typeof roomBy)[])(
  '%s decides exactly, and tells the shortest wait',
  async (algorithm) => {
    const { clock, redis } = withTestClock(bench.connect());
    const room = roomBy[algorithm];
    const burst = algorithm === 'token-bucket' ? BURST : undefined;
    let run = 0;
    const scenario = fc.asyncProperty(turns, async (steps) => {
      const limiter = createRateLimiter(redis, {
        name: `r${run++}`,
        limit: LIMIT,
        period: PERIOD,
        algorithm,
        burst,
      });
      const history: Record<string, Spend[]> = { a: [], b: [] };
      for (const { ticks, takes } of steps) {
        clock.now += ticks * TICK;
        const decisions = await Promise.all(
          takes.map(([key, cost]) => limiter.take(key, { cost })),
        );
        for (const [index, [key, cost]] of takes.entries()) {
          const [spends, decision] = [history[key]!, decisions[index]!];
          const allowed = room(spends, clock.now) >= cost;
          if (allowed) spends.push({ at: clock.now, cost });
          expect(decision).toMatchObject({ allowed, remaining: room(spends, clock.now) });
          if (allowed) continue;
          expect(room(spends, clock.now + decision.retryAfterMs)).toBeGreaterThanOrEqual(cost);
          expect(room(spends, clock.now + decision.retryAfterMs - 1)).toBeLessThan(cost);
        }
      }
    });
    await fc.assert(scenario, { numRuns: 40 });
    for (const key of await bench.server.client.keys('*')) {
      expect(await bench.server.client.pttl(key)).toBeGreaterThan(0);
    }
  },
);
