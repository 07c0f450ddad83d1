import { spawnScript, startRedis } from '@sluiceway/harness';
import { expect, onTestFinished, test } from 'vitest';

test('refuses the fourth login of one user only, and exits by itself', async () => {
  const { url, stop } = await startRedis();
  onTestFinished(stop);
  const main = new URL('../src/main.ts', import.meta.url);
  const child = await spawnScript(main, [], { env: { REDIS_URL: url } });
  const stdout = expect.stringMatching(/ada: 0 left\nada: try again in \d+ s\nbo: 2 left/);
  expect(await child.exited).toMatchObject({ code: 0, stderr: '', stdout });
});
