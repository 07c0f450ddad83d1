import { hasMysql, tempDir } from '@sluiceway/harness';
import { test } from 'vitest';
import { type RunOptions, runChaos } from '../src/run.js';
import { GUARANTEES } from '../src/terms.js';

const TIMEOUT_MS = 400_000;

function run(options: Partial<RunOptions>) {
  return runChaos({
    engine: 'redis',
    seed: '1',
    rounds: 1,
    soakMs: undefined,
    dialects: ['postgres'],
    sabotage: [],
    patienceMs: 60_000,
    historyFolder: tempDir(),
    ...options,
  });
}

test.concurrent.for([
  { engine: 'redis', dialects: hasMysql() ? ['postgres', 'mysql'] : ['postgres'] },
  { engine: 'bullmq' },
])(
  'every guarantee holds through every kind of fault on $engine',
  { timeout: TIMEOUT_MS },
  async (options, { expect }) => {
    expect((await run(options)).violations).toEqual([]);
  },
);

test.concurrent('each guarantee that is broken on purpose is reported', {
  timeout: TIMEOUT_MS,
}, async ({ expect }) => {
  const { violations } = await run({
    sabotage: [...GUARANTEES],
    soakMs: 10_000,
    patienceMs: 4_000,
  });
  const broken = new Set(violations.map(({ guarantee }) => guarantee));
  expect(GUARANTEES.filter((guarantee) => !broken.has(guarantee))).toEqual([]);
});
