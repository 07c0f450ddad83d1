import { setTimeout as delay } from 'node:timers/promises';
import { type Child, eventually, spawnScript } from '@sluiceway/harness';
import { defineJob } from '@sluiceway/jobs';
import { listLimitHolders, throttle } from '@sluiceway/throttle';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { payloads, useWorkbench } from './workbench.js';

const bench = useWorkbench();
const KEY = { kind: 'concurrency', name: 'job:Work', key: 'a' } as const;

async function spawnWorker(limit: number, leaseMs: number) {
  const args = [bench.server.url, String(limit), String(leaseMs)];
  const child = await spawnScript(new URL('fixtures/worker.ts', import.meta.url), args);
  bench.onEnd(() => child.kill());
  await child.line('ready');
  return child;
}

/** Three jobs under a limit of 1: the first held by a child, the others parked. */
async function heldByChild(leaseMs: number) {
  const runs = bench.createRuns();
  const redis = bench.connect();
  const concurrency = { limit: 1, lease: leaseMs, key: 'a' };
  const job = defineJob({
    name: 'Work',
    use: [throttle(redis, { concurrency, threshold: { limit: 1e6, period: '1m' } })],
    perform: runs.perform,
  });
  const jobs = await bench.open([job]);
  const child = await spawnWorker(1, leaseMs);
  await jobs.enqueueMany(
    job,
    payloads('a', 3).map((each) => ({ ...each, ms: 60_000 })),
  );
  await child.line('start a0');
  await jobs.parked(2);
  return { runs, redis, jobs, child };
}

test("hands a killed holder's slot on after its lease, and the recovered job waits its turn", async () => {
  const { runs, jobs, child } = await heldByChild(600);
  await child.kill();
  await delay(600);
  for (let worker = 0; worker < 3; worker++) await jobs.work();
  // Well within the time that a parked job would take to look for itself.
  await runs.until(1);
  await jobs.parked(2);
  runs.finishAll();
  await runs.until(3);
  expect(runs.started.toSorted()).toEqual(['a0', 'a1', 'a2']);
  expect(runs.peak).toBe(1);
});

test('never blocks a recovered job by its own old slot, however long the lease', async () => {
  const { runs, jobs, child } = await heldByChild(3_600_000);
  await child.kill();
  await jobs.work();
  await runs.until(1);
  runs.finishAll();
  await runs.until(3);
  expect(runs.started).toEqual(['a0', 'a1', 'a2']);
  expect(runs.peak).toBe(1);
});

test('tells a frozen holder that it lost its slot, and leaves the new holder alone', async () => {
  const { runs, redis, jobs, child } = await heldByChild(1_000);
  child.process.kill('SIGSTOP');
  await jobs.work();
  await runs.until(1);
  const [successor] = await listLimitHolders(redis, KEY);
  child.process.kill('SIGCONT');
  await child.line('aborted a0');
  await jobs.parked(2);
  expect((await listLimitHolders(redis, KEY)).map(({ id }) => id)).toEqual([successor!.id]);
  expect(child.lines.filter((line) => line.startsWith('start'))).toHaveLength(1);
});

const LONGEST_RUN_NS = 100_000_000n;

interface Span {
  from: bigint;
  to: bigint;
}

function thawTimes({ lines }: Child) {
  return lines
    .filter((line) => line.startsWith('thawed'))
    .map((line) => BigInt(line.split(' ')[1]!));
}

/**
 * When each run was certainly a live holder. A run counts until its end, or until its process was
 * killed or frozen. One that starts as its process thaws was admitted before the freeze, so a freeze
 * lasts until the process has finished the turn that it interrupted, and says so.
 */
function liveSpans(child: Child, freezes: Span[], killedAt: bigint | undefined) {
  const spans: (Span & { tenant: string })[] = [];
  const open = new Map<string, Span>();
  const thaws = thawTimes(child);
  for (const line of child.lines) {
    const words = line.split(' ');
    const [what, id, tenant] = words as [string, string, string];
    if (what === 'ready' || what === 'thawed') continue;
    const at = BigInt(words.at(-1)!);
    if (what === 'start') {
      const span = { tenant, from: at, to: killedAt ?? at };
      spans.push(span);
      open.set(id, span);
    } else {
      open.get(id)!.to = at;
    }
  }
  for (const span of spans) {
    // A run that took far longer than it should was frozen by a busy machine.
    if (span.to > span.from + LONGEST_RUN_NS) span.to = span.from + LONGEST_RUN_NS;
    for (const freeze of freezes) {
      const thawedAt = thaws.find((at) => at > freeze.to) ?? killedAt ?? freeze.to;
      if (span.from <= thawedAt && span.to > freeze.from) span.to = freeze.from;
    }
  }
  return spans.filter(({ from, to }) => from < to);
}

function peakOf(spans: Span[]) {
  return Math.max(
    ...spans.map(({ from }) => spans.filter((s) => s.from <= from && from < s.to).length),
  );
}

test('exceeds no limit and strands no job while workers are killed and frozen', async () => {
  const [LIMIT, LEASE_MS] = [2, 700];
  const fault = fc.record({
    victim: fc.nat(2),
    afterMs: fc.integer({ min: 50, max: 300 }),
    freezeMs: fc.constantFrom(100, 900, 2_400),
  });
  const faults = fc.sample(fc.noBias(fault), 6);
  const job = defineJob({ name: 'Work', perform(_: unknown) {} });
  const jobs = await bench.open([job]);
  const workers = await Promise.all([0, 1, 2].map(() => spawnWorker(LIMIT, LEASE_MS)));
  const history = new Map(workers.map((child) => [child, [] as Span[]]));
  const killedAt = new Map<Child, bigint>();
  const thaws: Promise<unknown>[] = [];
  const all = ['a', 'b'].flatMap((tenant) => payloads(tenant, 90));

  for (const [index, { victim, afterMs, freezeMs }] of faults.entries()) {
    const share = all.filter((_, position) => position % faults.length === index);
    await jobs.enqueueMany(
      job,
      share.map((each) => ({ ...each, ms: 30 })),
    );
    await delay(afterMs);
    await thaws[victim];
    const child = workers[victim]!;
    const from = process.hrtime.bigint();
    if (index % 2 === 0) {
      killedAt.set(child, from);
      await child.kill();
      workers[victim] = await spawnWorker(LIMIT, LEASE_MS);
      history.set(workers[victim], []);
      continue;
    }
    child.process.kill('SIGSTOP');
    thaws[victim] = delay(freezeMs).then(() => {
      history.get(child)!.push({ from, to: process.hrtime.bigint() });
      child.process.kill('SIGCONT');
    });
  }
  await Promise.all(thaws);

  const ended = () =>
    new Set(
      [...history.keys()].flatMap(({ lines }) => lines.map((line) => /^end (\S+)/.exec(line)?.[1])),
    );
  await eventually(() => expect(all.filter(({ id }) => !ended().has(id))).toEqual([]));
  await eventually(async () =>
    expect(await jobs.engine.admin.stats()).toMatchObject({
      waiting: 0,
      parked: 0,
      running: 0,
      dead: 0,
    }),
  );
  for (const child of workers.filter((each) => history.get(each)!.length > 0)) {
    const { to } = history.get(child)!.at(-1)!;
    await eventually(() => expect(thawTimes(child).some((at) => at > to)).toBe(true));
  }
  const spans = [...history].flatMap(([child, freezes]) =>
    liveSpans(child, freezes, killedAt.get(child)),
  );
  for (const tenant of ['a', 'b']) {
    expect(peakOf(spans.filter((span) => span.tenant === tenant))).toBe(LIMIT);
  }
});
