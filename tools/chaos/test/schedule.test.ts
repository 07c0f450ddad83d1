import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '@sluiceway/harness';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readFlags, USAGE } from '../src/flags.js';
import { followHistory } from '../src/history.js';
import { FAULT_KINDS, planRound } from '../src/schedule.js';

test('a seed decides a round, which has every kind of fault and its losses early', () => {
  fc.assert(
    fc.property(fc.string(), (seed) => {
      const round = planRound(seed, 400);
      const kinds = round.map(({ kind }) => kind);
      expect(planRound(seed, 400)).toEqual(round);
      expect(planRound(`${seed}.`, 400)).not.toEqual(round);
      expect(new Set(kinds)).toEqual(new Set(FAULT_KINDS));
      expect(Math.max(kinds.indexOf('wipe-redis'), kinds.indexOf('fail-over'))).toBeLessThan(9);
      expect(USAGE).toContain(`${round.length} faults`);
    }),
    { numRuns: 20 },
  );
});

test('the history is read in order of time, and a half-written entry waits for its end', () => {
  const folder = tempDir();
  const read = followHistory(folder);
  appendFileSync(join(folder, 'one.jsonl'), '{"at":3}\n{"at"');
  appendFileSync(join(folder, 'two.jsonl'), '{"at":1}\n');
  expect(read()).toEqual([{ at: 1 }, { at: 3 }]);
  appendFileSync(join(folder, 'one.jsonl'), ':2}\n');
  expect(read()).toEqual([{ at: 1 }, { at: 2 }, { at: 3 }]);
});

test.each([
  ['--rounds 0', '--rounds is "0"; use a whole number from 1 to 200.'],
  ['--seed x', '--seed is "x"'],
  ['--engine kafka', 'use one of redis, bullmq'],
  ['--sabotage all', '--sabotage is "all"'],
  ['--minutes 3', 'add --soak'],
  ['--soak --rounds 2', 'use --minutes'],
])('%s is refused with its fix', (args, message) => {
  expect(() => readFlags(args.split(' '))).toThrow(message);
});
