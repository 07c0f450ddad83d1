import { spawnScript, startRedis } from '@sluiceway/harness';
import { expect, onTestFinished, test } from 'vitest';

test('sends every invoice within the limit, and exits by itself', async () => {
  const { url, stop } = await startRedis();
  onTestFinished(stop);
  const main = new URL('../src/main.ts', import.meta.url);
  const child = await spawnScript(main, [], { env: { REDIS_URL: url } });
  const stdout = expect.stringMatching(/^Sent 60 invoices, at most [12] at once/);
  expect(await child.exited).toMatchObject({ code: 0, stderr: '', stdout });
});
