import { hasPrograms, spawnScript } from '@sluiceway/harness';
import { launchBrowser } from '@sluiceway/harness/browser';
import { expect, onTestFinished, test } from 'vitest';

test.runIf(hasPrograms('chromium'))(
  'a merged user arrives under the new id, and another does not',
  async () => {
    const [example, browser] = await Promise.all([
      spawnScript(new URL('../src/main.ts', import.meta.url)),
      launchBrowser(['old.localhost', 'new.localhost']),
    ]);
    onTestFinished(async () => void (await Promise.all([browser.close(), example.kill()])));
    const [signIn] = /http\S+/.exec(await example.line('Open '))!;

    async function signInAs(user) {
      const page = await browser.newPage();
      await page.goto(signIn);
      await page.getByRole('button', { name: user }).click();
      await page.getByText('Theme: dark').waitFor();
      return [await page.locator('h1').textContent(), page.url().replace(/:\d+/, '')];
    }

    expect(await signInAs('user 1')).toEqual([
      'New site: user 501',
      'http://new.localhost/orders?page=2',
    ]);
    expect(await signInAs('user 2')).toEqual([
      'New site: please log in',
      'http://new.localhost/login?returnTo=%2Forders%3Fpage%3D2',
    ]);
    const { code, stdout } = await example.kill('SIGTERM');
    expect(stdout).toContain('Handoff completed: moved\nHandoff failed: unknown-user');
    expect(code).toBe(0);
  },
);
