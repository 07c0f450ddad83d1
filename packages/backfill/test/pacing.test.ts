import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DEFAULT_SETTINGS as settings } from '../src/settings.js';
import { batchLimit, nextSize, restLeft } from '../src/work/pacing.js';

test('a batch grows by at most a fifth, and shrinks to fit at once', () => {
  fc.assert(
    fc.property(
      fc.integer({ min: 5, max: 5000 }),
      fc.integer({ min: 0, max: 60_000 }),
      (size, ms) => {
        const next = nextSize(size, { rows: size, durationMs: ms }, settings);
        expect(next).toBeLessThanOrEqual(Math.min(size * 1.2, settings.batchSize));
        if (ms > 250) expect(next).toBeCloseTo(Math.max(1, (size * 250) / ms));
        else expect(next).toBeGreaterThanOrEqual(size);
      },
    ),
  );
});

test('a batch of one row grows back, and settles at the target', () => {
  let size = 1;
  for (let step = 0; step < 60; step++) {
    const rows = batchLimit({ size }, settings);
    size = nextSize(size, { rows, durationMs: rows * 2 }, settings);
  }
  expect(size).toBe(125);
});

test('a short batch earns growth only where its part had no more rows', () => {
  expect(nextSize(100, { rows: 3, durationMs: 1 }, settings)).toBe(100);
  expect(nextSize(100, { rows: 3, durationMs: 1, endsPart: true }, settings)).toBe(120);
});

test('lanes share the rate, and time spent working counts towards the rest', () => {
  const limited = { ...settings, rowsPerSecond: 100, parallelism: 4 };
  const pace = { size: 500, last: { rows: 25, durationMs: 100, endedAt: 1000 } };
  expect(batchLimit(pace, limited)).toBe(25);
  expect(restLeft(pace, { settings: limited, busyLanes: 4 }, 1200)).toEqual({
    ms: 700,
    reason: 'rate',
  });
  expect(restLeft(pace, { settings: limited, busyLanes: 1 }, 1000).ms).toBe(150);
});
