import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { Gate, Rule } from '../src/gate/gate.js';
import { createStepSender, step, type Wake } from '../src/gate/gate-steps.js';
import { gatesOf } from '../src/gate/gates.js';
import { withTestClock } from './test-clock.js';
import { useWorkbench } from './workbench.js';

const bench = useWorkbench();
const MINUTE = 60_000;
let serial = 0;

/** The script alone, with nobody renewing, waking or sweeping but the test. */
function openGates() {
  const { clock, redis } = withTestClock(bench.connect());
  const wakes: Wake[] = [];
  const send = createStepSender(redis, gatesOf(redis).runOnce, {
    engines: () => ({ e: true }),
    settings: () => undefined,
    onReport: (_, line) => wakes.push(...(line.wakes ?? [])),
  });
  return {
    clock,
    wakes,
    send,
    gateOf: (kind: Gate['kind']) => gatesOf(redis).gate(kind, 'test', String(++serial)),
    acquire: (gate: Gate, rule: Rule, id: string, mode: 'try' | 'join' = 'join'): Promise<any> =>
      send(step(gate, rule, 'acquire', id, mode, false)),
  };
}

const ONE = { limit: 1, lease: MINUTE };

test('keeps a slot that is renewed in the moment before a sweep', async () => {
  const { clock, wakes, send, gateOf, acquire } = openGates();
  const gate = gateOf('concurrency');
  const stamp = await acquire(gate, ONE, 'job/e/q/1');
  await acquire(gate, ONE, 'job/e/q/2');
  clock.now += MINUTE - 1;
  await send(step(gate, undefined, 'renew', 'job/e/q/1', stamp, ONE));
  clock.now += MINUTE - 1;
  await send(step(gate, undefined, 'sweep', ''));
  expect(wakes).toEqual([]);
  clock.now += 1;
  await send(step(gate, undefined, 'sweep', ''));
  expect(wakes).toEqual([['job/e/q/2', 'unsure']]);
});

describe('a stale delivery of a parked job cannot cancel its wake-up', () => {
  const PARKED = 'job/e/q/2';

  async function withParkedJob() {
    const gates = openGates();
    const gate = gates.gateOf('concurrency');
    const stamp = await gates.acquire(gate, ONE, 'job/e/q/1');
    const { ticket } = await gates.acquire(gate, ONE, PARKED);
    await gates.send(step(gate, undefined, 'parked', PARKED, ticket));
    return { ...gates, gate, stamp };
  }

  test('by leaving twice, even if the worker that is told to wake it dies', async () => {
    const { clock, wakes, send, gate } = await withParkedJob();
    const leave = () => send(step(gate, undefined, 'leave', PARKED, 0));
    await Promise.all([leave(), leave()]);
    expect(wakes.splice(0)).toEqual([[PARKED, 'last']]);
    await leave();
    clock.now += 1_000;
    await send(step(gate, undefined, 'sweep', ''));
    expect(wakes).toEqual([[PARKED, 'last']]);
  });

  test('by claiming a grant in the call that makes it', async () => {
    const { wakes, send, gate, stamp, acquire } = await withParkedJob();
    const [, , claim] = await Promise.all([
      send(step(gate, undefined, 'release', 'job/e/q/1', stamp, 0)),
      acquire(gate, ONE, 'job/e/q/3'),
      acquire(gate, ONE, PARKED),
    ]);
    expect(claim).toBeTypeOf('string');
    expect(wakes).toEqual([[PARKED, 'last']]);
  });
});

test("fences a job's earlier delivery off from the slot of its later one", async () => {
  const { clock, send, gateOf, acquire } = openGates();
  for (const hasLapsed of [false, true]) {
    const gate = gateOf('concurrency');
    const earlier = await acquire(gate, ONE, 'job/e/q/1');
    expect(await acquire(gate, ONE, 'job/e/q/1')).toEqual({ ownSlot: true });
    if (hasLapsed) clock.now += MINUTE;
    // A sweep forgets a lapsed holder, fence and all.
    await send(step(gate, undefined, 'sweep', ''));
    await Promise.all([
      send(step(gate, undefined, 'takeOver', 'job/e/q/1')),
      acquire(gate, ONE, 'job/e/q/1'),
    ]);
    expect(await send(step(gate, undefined, 'renew', 'job/e/q/1', earlier, ONE))).toBe(false);
    await send(step(gate, undefined, 'release', 'job/e/q/1', earlier, 0));
    expect(await send(step(gate, undefined, 'count', ''))).toMatchObject({ used: 1 });
  }
});

test('wakes a parked job when a stale delivery takes it out of the line', async () => {
  const { wakes, send, gateOf, acquire } = openGates();
  const gate = gateOf('concurrency');
  await acquire(gate, ONE, 'job/e/q/1');
  await acquire(gate, ONE, 'job/e/q/2');
  await send(step(gate, undefined, 'leave', 'job/e/q/2', 0));
  expect(wakes).toEqual([['job/e/q/2', 'last']]);
});

test("drops a dead process's callers together, not one grant at a time", async () => {
  const { clock, send, gateOf, acquire } = openGates();
  const gate = gateOf('semaphore');
  await acquire(gate, ONE, 'call/live/1');
  await Promise.all(Array.from({ length: 200 }, (_, n) => acquire(gate, ONE, `call/dead/${n}`)));
  clock.now += 5_000;
  await send(step(gate, undefined, 'release', 'call/live/1', '0', 0));
  expect(await acquire(gate, ONE, 'call/live/2', 'try')).toBeTypeOf('string');
});

test('hands a raised limit out in bounded portions', async () => {
  const { wakes, gateOf, acquire } = openGates();
  const gate = gateOf('concurrency');
  await Promise.all(
    Array.from({ length: 1_000 }, (_, n) => acquire(gate, { ...ONE, limit: 0 }, `job/e/q/${n}`)),
  );
  await acquire(gate, { ...ONE, limit: 5_000 }, 'job/e/q/new');
  expect(wakes).toHaveLength(100);
});

test('never exceeds a changing limit, and in the end serves every waiter', async () => {
  const { clock, wakes, send, gateOf, acquire } = openGates();
  const action = fc.record({
    type: fc.constantFrom('arrive', 'arrive', 'claim', 'release', 'loseWake', 'limit', 'tick'),
    number: fc.nat(3),
  });
  const scenario = fc.asyncProperty(
    fc.array(action, { maxLength: 30, size: 'max' }),
    async (actions) => {
      const gate = gateOf('concurrency');
      const holders = new Map<string, { stamp: string; until: number }>();
      const waiting = new Set<string>();
      let rule = { limit: 2, lease: MINUTE };
      const live = () => [...holders.values()].filter(({ until }) => until > clock.now).length;
      async function ask(id: string) {
        const answer = await acquire(gate, rule, id);
        if (typeof answer !== 'string') return void waiting.add(id);
        waiting.delete(id);
        holders.set(id, { stamp: answer, until: clock.now + MINUTE });
        expect(live()).toBeLessThanOrEqual(rule.limit);
      }
      async function claim() {
        const [id] = wakes.shift() ?? [];
        if (id !== undefined && waiting.has(id)) await ask(id);
      }
      async function tick(ms: number) {
        clock.now += ms;
        await send(step(gate, undefined, 'sweep', ''));
      }
      wakes.length = 0;
      for (const [index, { type, number }] of actions.entries()) {
        const [id, holder] = [...holders][number] ?? [];
        if (type === 'arrive') await ask(`job/e/q/${index}`);
        else if (type === 'claim') await claim();
        else if (type === 'loseWake') wakes.shift();
        else if (type === 'limit') rule = { ...rule, limit: number + 1 };
        else if (type === 'tick') await tick(number * 7_000);
        else if (type === 'release' && holders.delete(id!))
          await send(step(gate, undefined, 'release', id!, holder!.stamp, 0));
      }
      for (let round = waiting.size; round > 0; round--) {
        await tick(MINUTE);
        while (wakes.length > 0) await claim();
      }
      expect([...waiting]).toEqual([]);
    },
  );
  await fc.assert(scenario, { numRuns: 60 });
});

test.each(['threshold', 'fixed-window', 'token-bucket'] as const)(
  'refunds a spend that lies among others: %s',
  async (kind) => {
    const { clock, send, gateOf, acquire } = openGates();
    const [gate, rule] = [gateOf(kind), { limit: 10, period: 60 * MINUTE }];
    const spends = [];
    for (const id of ['job/e/q/1*2', 'job/e/q/2*3', 'job/e/q/3*5']) {
      spends.push(await acquire(gate, rule, id, 'try'));
      clock.now += 10;
    }
    await send(step(gate, rule, 'release', 'job/e/q/2*3', spends[1].stamp, 0));
    expect(await acquire(gate, rule, 'job/e/q/4*4', 'try')).not.toHaveProperty('stamp');
    expect(await acquire(gate, rule, 'job/e/q/5*3', 'try')).toMatchObject({ remaining: 0 });
    // A refund that comes after the spend has stopped counting gives nothing.
    clock.now += rule.period;
    await acquire(gate, rule, 'job/e/q/6*10', 'try');
    await send(step(gate, rule, 'release', 'job/e/q/1*2', spends[0].stamp, 0));
    expect(await acquire(gate, rule, 'job/e/q/7', 'try')).not.toHaveProperty('stamp');
  },
);
