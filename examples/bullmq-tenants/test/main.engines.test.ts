import { spawnScript, startRedis } from '@sluiceway/harness';
import { expect, it, onTestFinished } from 'vitest';

it('lets a small tenant pass a large one, holds a job by killswitch, and exits by itself', async () => {
  const server = await startRedis();
  onTestFinished(() => server.stop());
  const env = { REDIS_URL: server.url };
  const child = await spawnScript(new URL('../src/main.ts', import.meta.url), [], { env });
  const { code, stdout, stderr } = await child.exited;
  expect(stderr.trim().split('\n')).toEqual([expect.stringContaining('kill switch stopped a job')]);
  expect(code).toBe(0);
  expect(Number(/number (\d+) to finish/.exec(stdout)?.[1])).toBeLessThan(50);
  expect(stdout).toContain('at most 2 reports at once');
  expect(stdout).toContain('cleared, it has run');
});
