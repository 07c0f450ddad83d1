import { once } from 'node:events';
import { createServer } from 'node:http';
import { deferred, eventually, hasPrograms, startRedis } from '@sluiceway/harness';
import { launchBrowser } from '@sluiceway/harness/browser';
import { defineJob } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { createMerge, defineMerge } from '@sluiceway/migration-core';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { logger, someUsers, sqlite, startRig, USERS } from './rig.js';

describe.skipIf(!hasPrograms('chromium'))('in Chromium', () => {
  let server;
  let browser;
  let page;
  const complaints: string[] = [];
  beforeAll(async () => {
    [server, browser] = await Promise.all([startRedis(), launchBrowser(['other.example'])]);
    page = await browser.newPage();
    page.on('pageerror', (error) => complaints.push(error.message));
    page.on(
      'console',
      (line) => line.text().includes('Content Security') && complaints.push(line.text()),
    );
  });
  afterEach(() => expect(complaints.splice(0)).toEqual([]));
  afterAll(() => Promise.all([browser.close(), server.stop()]));

  const press = (name) => page.getByRole('button', { name, exact: true }).click();
  const toast = (text) => page.getByRole('status').getByText(text).waitFor();

  test('a kill switch stops a real worker, and clearing it lets the jobs run', async () => {
    const credentials = { username: 'ops', password: 'secret' };
    const { url, redis, engine, jobsOf } = await startRig(server.url, { credentials });
    let runs = 0;
    const sync = defineJob({ name: 'Sync', perform: () => runs++ });
    const killswitch = createKillswitch(redis);
    const { jobs, work } = jobsOf([sync], [killswitch.middleware]);
    await work();
    await jobs.enqueue(sync);
    await eventually(() => runs === 1);

    await page.goto(`${url.replace('//', '//ops:secret@')}killswitches`);
    await page.getByLabel('Job name').fill('Sync');
    await page.getByLabel('Blackhole').check();
    await press('Set kill switch');
    await page.getByRole('dialog').getByText('Drop every "Sync" job?').waitFor();
    // The safe answer has the focus.
    await page.keyboard.press('Enter');
    await page.getByRole('dialog').waitFor({ state: 'hidden' });
    expect(await killswitch.list()).toEqual([]);

    await page.getByLabel('Hold').check();
    await page.getByLabel('Job name').press('Enter');
    await toast('Set kill switch "Sync" to hold');
    await jobs.enqueueMany(sync, Array(5).fill(null));
    await eventually(async () => (await engine.admin.stats()).parked === 5);
    expect(runs).toBe(1);
    await press('Clear');
    await eventually(() => runs === 6);
  });

  test("raising a running merge's parallelism takes effect", async () => {
    const ledger = sqlite();
    const { url, redis, engine, cleanUps } = await startRig(server.url, { mergeLedger: ledger });
    const release = deferred();
    let inHand = 0;
    const freeze = async () => {
      inHand++;
      await release.promise;
    };
    const merge = createMerge(defineMerge({ subject: 'users', hooks: { freeze } }), {
      name: 'north',
      source: sqlite(someUsers(12)),
      target: sqlite(USERS),
      ledger,
      batchSize: 1,
      logger,
    });
    cleanUps.push(
      () => merge.close(),
      async () => release.resolve(),
    );
    const running = merge.run({ redis, engine, parallelism: 1 });
    await eventually(() => inHand > 0);

    await page.goto(`${url}merges`);
    expect(inHand).toBe(1);
    await page.getByRole('spinbutton', { name: 'Serialize parallelism' }).fill('4');
    await press('Set Serialize parallelism');
    await eventually(() => inHand === 4);
    release.resolve();
    await running;
    await page.getByText('12 of 12').waitFor();
  });

  test('markup in a dead job shows as text, and the job can be retried', async () => {
    const { url, bury, jobsOf } = await startRig(server.url);
    const markup = `</pre><img src=x onerror="document.title='ran'"><b>`;
    await bury([{ why: markup }], '<i>Import</i>');
    await page.goto(`${url}jobs?state=dead`);
    await page.getByText('<i>Import</i>', { exact: true }).click();
    const [payload, stack] = await page.locator('pre').allInnerTexts();
    expect(JSON.parse(payload)).toEqual({ why: markup });
    expect(stack).toContain(`TypeError: Refused ${markup}`);
    expect(await page.locator('main img, main b, main i').count()).toBe(0);

    const ran = deferred();
    await jobsOf([defineJob({ name: '<i>Import</i>', perform: ran.resolve })]).work();
    await press('Retry');
    expect(await ran.promise).toEqual({ why: markup });
    await page.getByText('No dead jobs').waitFor();
  });

  test('a live refresh keeps the focus and what was half typed', async () => {
    const { url, redis, post } = await startRig(server.url);
    await post({ do: 'setting.set', name: 'speed', value: '1' });
    await page.goto(`${url}limits`);
    await page.getByLabel('Value of speed').fill('2');
    await post({ do: 'setting.set', name: 'earlier', value: '1' });
    await page.getByLabel('Value of earlier').waitFor();
    await page.keyboard.type('5');
    await page.keyboard.press('Enter');
    await toast('Set "speed" to 25');
    await redis.close();
    await page.getByRole('button', { name: 'Offline' }).waitFor();
  });

  test("another site's form changes nothing", async () => {
    const { url, engine } = await startRig(server.url);
    const form = `<form method="post" action="${url}"><input name="do" value="queue.pause"><input name="queue" value="mail"><button>Go</button></form>`;
    const other = createServer((_, response) =>
      response.setHeader('content-type', 'text/html').end(form),
    );
    await once(other.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => other.close().closeAllConnections());
    await page.goto(`http://other.example:${other.address().port}/`);
    await press('Go');
    await page.getByText('A change must come from the dashboard itself.').waitFor();
    expect((await engine.admin.stats()).queues).toEqual([]);
  });
});
