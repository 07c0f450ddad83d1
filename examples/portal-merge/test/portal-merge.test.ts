import { eventually, spawnScript } from '@sluiceway/harness';
import { expect, test } from 'vitest';

test('merges a marketplace and an acquired company, and verifies both', async () => {
  const child = await spawnScript(new URL('../src/main.ts', import.meta.url), ['--users', '200']);
  const { code, stdout, stderr } = await child.exited;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout.match(/wait for users who have not moved/g)).toHaveLength(1);
  expect(stdout).toContain('north: 200 users verified, 0 faults.');
  expect(stdout).toContain('vinyl: 25 users verified, 0 faults.');
  // Four people were on both sites, and a tenth of the 600 items were drafts.
  expect(stdout).toMatch(/users +200 +221 +421/);
  expect(stdout).toMatch(/items +600 +590 +1,190/);
  expect(stdout).toMatch(/categories +3 +2 +5/);
  expect(stdout).toMatch(/forum_posts +20 +20 +40/);
});

test('with --dashboard, prints the address of a page that shows the merge, until Ctrl-C', async () => {
  const child = await spawnScript(new URL('../src/main.ts', import.meta.url), [
    '--dashboard',
    '--users',
    '200',
  ]);
  const url = (await child.line('http://')).split(' ').at(-1);
  await eventually(async () =>
    expect(await (await fetch(`${url}merges`)).text()).toMatch(/north.*running/),
  );
  expect(await child.kill('SIGINT')).toMatchObject({ code: 0, stderr: '' });
});
