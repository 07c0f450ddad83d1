import { defineJob, memoryEngine } from '@sluiceway/jobs';
import { createTestJobs } from '@sluiceway/jobs/testing';
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { createTimetable } from '../src/timetable.js';
import { openJobs, stored } from './support.js';

const timeZone = 'America/New_York';
const [spring, autumn] = [Date.parse('2026-03-08T05:00Z'), Date.parse('2026-11-01T04:00Z')];

afterEach(() => void vi.useRealTimers());

test.each([
  ['30 2 * * *', spring, ['07:00']],
  ['30 1 * * *', autumn, ['05:30']],
  ['0 * * * *', spring, ['06:00', '07:00', '08:00', '09:00']],
  ['0 * * * *', autumn, ['05:00', '06:00', '07:00', '08:00']],
])('%s ticks once across a change of the clocks', async (cron, now, times) => {
  const job = defineJob({ name: 'Tick', recurring: { cron, timeZone }, perform() {} });
  const jobs = createTestJobs({ jobs: [job], now });
  await jobs.clock.advance('4h');
  expect(jobs.enqueued().map(({ at }) => new Date(at).toISOString().slice(11, 16))).toEqual(times);
});

test('workers agree on the ticks, whenever they start', () => {
  const crons = fc.constantFrom(
    '30 1 * * *',
    '30 2 * * *',
    '*/20 * * * *',
    '15 1-3 * * *',
    '*/20 1,2 * * *',
  );
  fc.assert(
    fc.property(
      crons,
      fc.constantFrom(spring, autumn),
      fc.nat(4 * 3_600_000),
      (cron, day, late) => {
        const next = createTimetable({ cron, timeZone }, 'test');
        let tick = next(day);
        while (tick <= day + late) tick = next(tick);
        expect(next(day + late)).toBe(tick);
      },
    ),
  );
});

async function startFleet(size, engine = memoryEngine()) {
  vi.useFakeTimers({ now: 0, toFake: ['setTimeout', 'clearTimeout', 'Date'] });
  const recurring = [{ job: 'Tick', cron: '* * * * *', queue: 'unworked' }];
  const fleet = Array.from({ length: size }, () => openJobs({ engine, recurring }));
  await Promise.all(fleet.map((jobs) => jobs.work()));
  return fleet[0];
}

test('eight workers make one job a tick, also when their timers fire early', async () => {
  const jobs = await startFleet(8);
  await vi.advanceTimersByTimeAsync(45_000);
  vi.setSystemTime(Date.now() - 2);
  await vi.advanceTimersByTimeAsync(15_000);
  expect(await stored(jobs)).toHaveLength(0);
  await vi.advanceTimersByTimeAsync(2);
  expect(await stored(jobs)).toHaveLength(1);
  await vi.advanceTimersByTimeAsync(120_000);
  expect(await stored(jobs)).toHaveLength(3);
});

test('a tick is tried again after an outage, and old ones are skipped after a long sleep', async () => {
  const engine = memoryEngine();
  vi.spyOn(engine, 'enqueue').mockRejectedValueOnce(new Error('down'));
  const jobs = await startFleet(1, engine);
  await vi.advanceTimersByTimeAsync(62_000);
  expect(await stored(jobs)).toHaveLength(1);
  vi.setSystemTime(Date.now() + 86_400_000);
  await vi.advanceTimersByTimeAsync(30_000);
  expect(await stored(jobs)).toHaveLength(1 + 5);
});
