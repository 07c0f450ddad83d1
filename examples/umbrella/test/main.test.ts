import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { spawnProgram, startRedis, workspaceRoot } from '@sluiceway/harness';
import { expect, onTestFinished, test } from 'vitest';

const umbrella = join(workspaceRoot, 'packages/sluiceway');

test('the built command runs the config file, and a kill switch holds its job', async () => {
  expect(existsSync(join(umbrella, 'dist')), 'Run pnpm build first').toBe(true);
  const { url, stop } = await startRedis();
  onTestFinished(stop);
  const options = { cwd: join(workspaceRoot, 'examples/umbrella'), env: { REDIS_URL: url } };
  const sluiceway = (...args) =>
    spawnProgram(process.execPath, [join(umbrella, 'bin/sluiceway.js'), ...args], options);

  expect(await sluiceway('killswitch', 'set', 'Greet', 'hold').exited).toMatchObject({ code: 0 });
  const worker = sluiceway('work');
  await new Promise((resolve) => worker.process.stderr.once('data', resolve));
  expect(worker.lines).not.toContain('Hello, world');
  await sluiceway('killswitch', 'clear', 'Greet').exited;
  await worker.line('Hello, world');
  const stderr = expect.stringContaining('A kill switch stopped a job');
  expect(await worker.kill('SIGTERM')).toMatchObject({ code: 0, stderr });
});
