import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { checkConduct, checkCoverage, checkQueuedWork } from '../src/checker/check.js';
import { Evidence } from '../src/checker/evidence.js';
import { leftToFallback } from '../src/checker/jobs.js';
import { checkMemory } from '../src/checker/memory.js';
import { LEASE_MS, RATE } from '../src/terms.js';

const evidenceOf = (entries) => new Evidence(entries.flat().toSorted((a, b) => a.at - b.at));

function broken(...entries) {
  const evidence = evidenceOf(entries);
  const { violations } = checkQueuedWork(evidence);
  const all = [...violations, ...checkConduct(evidence).violations];
  return [...new Set(all.map(({ guarantee }) => guarantee))];
}

const wipe = (at) => ({ type: 'loss', from: 0, at });
const failover = (from, at) => ({ type: 'loss', from, at });

describe('a job that never ran', () => {
  const job = { type: 'acknowledged', id: 'a', from: 100, at: 110 };

  test('is excused only by a loss that can have taken its enqueue', () => {
    expect(broken(job)).toEqual(['jobs']);
    expect(broken(job, wipe(200))).toEqual([]);
    expect(broken(job, failover(105, 200))).toEqual([]);
    expect(broken(job, wipe(99))).toEqual(['jobs']);
    expect(broken(job, failover(111, 200))).toEqual(['jobs']);
  });

  test('is not excused by a loss in a later round', () => {
    expect(broken(job, { type: 'settled', at: 150 }, wipe(200))).toEqual(['jobs']);
  });

  test('is owed once it was parked, even if its enqueue was never answered', () => {
    expect(broken({ ...job, type: 'parked' })).toEqual(['parking']);
  });
});

test('a parked job that ran across a failover is left to its fallback time', () => {
  const parked = { type: 'parked', id: 'a', from: 90, askedAt: 95, at: 100 };
  const started = (at) => ({ type: 'started', id: 'a', at });
  const left = (...entries) => leftToFallback(evidenceOf(entries));
  expect(left(parked, failover(150, 200), started(300))).toEqual(['a']);
  expect(left(parked, failover(150, 200))).toEqual([]);
  expect(left(parked, started(120), failover(150, 200))).toEqual([]);
  expect(left(failover(10, 20), parked, started(300))).toEqual([]);
  expect(left(parked, wipe(200), started(300))).toEqual([]);
});

test('so is one whose place in line a failover can have lost', () => {
  const parked = { type: 'parked', id: 'a', from: 10, askedAt: 90, at: 100 };
  const left = (loss) => leftToFallback(evidenceOf([parked, loss]));
  expect(left(failover(50, 95))).toEqual(['a']);
  expect(left(failover(99, 200))).toEqual(['a']);
  expect(left(failover(50, 89))).toEqual([]);
  expect(left(failover(101, 200))).toEqual([]);
  expect(left(wipe(95))).toEqual([]);
});

describe('slots', () => {
  const holders = (count, from, until) =>
    Array.from({ length: count }, (_, index) => ({
      ...{ type: 'held', limit: 'tenant', key: 'a', holder: `${from} ${index}` },
      ...{ from, until, at: until + 1 },
    }));

  test('may all be held, and then be held by others', () => {
    expect(broken(holders(2, 0, 100), holders(2, 101, 200))).toEqual([]);
    expect(broken(holders(2, 0, 100), holders(1, 99, 200))).toEqual(['slots']);
  });

  test('may be exceeded for one lease after a loss, and no longer', () => {
    expect(broken(wipe(50), holders(3, 60, 50 + LEASE_MS))).toEqual([]);
    expect(broken(wipe(50), holders(3, 60, 60 + LEASE_MS))).toEqual(['slots']);
    expect(broken(wipe(50), holders(3, 40, 60))).toEqual(['slots']);
  });
});

describe('rates', () => {
  const { limit, period } = RATE;
  const spends = (rate, count, from, at = from + 1) =>
    Array(count).fill({ type: 'spent', rate, from, at });
  const twoBursts = (rate, gap, ...more) =>
    broken(spends(rate, limit, 1_000), spends(rate, limit, 1_000 + gap), ...more);

  test('each algorithm is held to its own bound', () => {
    expect(twoBursts('sliding-window', period)).toEqual([]);
    expect(twoBursts('sliding-window', period - 5)).toEqual(['rates']);
    expect(twoBursts('token-bucket', period)).toEqual([]);
    expect(twoBursts('token-bucket', period - 5)).toEqual(['rates']);
    expect(twoBursts('fixed-window', 5)).toEqual([]);
    expect(twoBursts('fixed-window', 5, spends('fixed-window', 1, 1_010))).toEqual(['rates']);
  });

  test('only the spends that Redis lost may be made again', () => {
    expect(twoBursts('sliding-window', 100, wipe(1_050))).toEqual([]);
    expect(twoBursts('sliding-window', 100, failover(1_010, 1_050))).toEqual(['rates']);
    expect(twoBursts('sliding-window', 100, wipe(1_200))).toEqual(['rates']);
  });
});

describe('callbacks', () => {
  const callback = (kind, stamp, at) => ({ type: 'callback', batch: 'b', kind, stamp, at });
  const batch = [
    { type: 'batch-opened', batch: 'b', from: 10, at: 11 },
    { type: 'batch-filled', batch: 'b', members: ['m'], isDoomed: false, at: 12 },
    { type: 'done', id: 'm', at: 20 },
  ];
  const both = [callback('complete', 21, 30), callback('success', 22, 30)];

  test('may run twice, but be enqueued twice only if Redis lost the first', () => {
    expect(broken(batch, both, callback('success', 22, 50))).toEqual([]);
    expect(broken(batch, both, callback('success', 45, 50))).toEqual(['callbacks']);
    expect(broken(batch, both, callback('success', 45, 50), wipe(40))).toEqual([]);
    expect(broken(batch, both, callback('success', 45, 50), wipe(60))).toEqual(['callbacks']);
  });

  test('must run when due, not before, and not otherwise', () => {
    expect(broken(batch, both[0])).toEqual(['callbacks']);
    expect(broken(batch, both, callback('death', 23, 30))).toEqual(['callbacks']);
    expect(broken(batch, both[0], callback('success', 14, 15))).toEqual(['callbacks']);
  });
});

test('a worker that ends by itself fails the run', () => {
  expect(broken({ type: 'crash', detail: 'one ended', at: 1 })).toEqual(['process']);
});

test('a run in which nothing happened proves nothing', () => {
  const nothing = evidenceOf([]);
  const counts = { ...checkQueuedWork(nothing).counts, ...checkConduct(nothing).counts };
  expect(checkCoverage(counts)).toHaveLength(Object.keys(counts).length);
  expect(checkCoverage({ 'acknowledged jobs': 29, 'wipe-redis': 1 })).toHaveLength(1);
  expect(checkMemory(nothing).violations[0].guarantee).toBe('coverage');
});

test('memory may rise while a soak warms up, but not after', () => {
  const verdict = (bytesAt) => {
    const samples = Array.from({ length: 40 }, (_, at) => [
      { type: 'worker-memory', by: 'one', heapBytes: bytesAt(at), rssBytes: 0, at },
      { type: 'redis-memory', usedBytes: bytesAt(at), keyBytes: 0, cappedBytes: 0, at },
    ]);
    return checkMemory(evidenceOf(samples)).violations.map(({ detail }) => detail.split(' ')[0]);
  };
  expect(verdict((at) => Math.min(at, 15) * 1e6)).toEqual([]);
  expect(verdict((at) => at * 1e5)).toEqual(['one', 'Redis']);
});

test('the checker imports nothing of the product', () => {
  const folder = new URL('../src/checker/', import.meta.url);
  const files = [...readdirSync(folder), '../history.ts', '../terms.ts'];
  const imports = files.flatMap((name) =>
    [...readFileSync(new URL(name, folder), 'utf8').matchAll(/^import (?!type)[^;]*'(.*)';/gm)].map(
      ([, specifier]) => specifier,
    ),
  );
  expect(imports).toContain('./evidence.js');
  expect(imports.filter((name) => !/^(node:|\.\/|\.\.\/(history|terms)\.js)/.test(name))).toEqual(
    [],
  );
});
