import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { createDashboard } from '@sluiceway/dashboard';
import { createOperator } from '@sluiceway/dashboard/internal';
import { tempDir } from '@sluiceway/harness';
import { renderMetrics, shareMetrics } from '@sluiceway/metrics-exporter';
import { acquireLease, createSettings } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import { expect, onTestFinished, test } from 'vitest';
import {
  createSites,
  NEW,
  Visitor,
  watchEvents,
} from '../../../packages/domain-handoff/test/fixtures/sites.js';
import { createCounters } from '../src/counters.js';
import { DECADES_MS, fixturesRoot } from '../src/fixtures.js';
import { readFixture, useFixtures } from './fixtures/open.js';

const open = useFixtures();

test('settings keep their values and types, and a lease its holder', async () => {
  const redis = await open('v1/operator');
  expect(await createSettings(redis).list()).toEqual({
    'imports.limit': 7,
    'imports.enabled': false,
    'imports.region': '42',
  });
  expect(await acquireLease(redis, 'nightly')).toBeUndefined();
});

test("the dashboard's log shows old changes below new ones", async () => {
  const redis = await open('v1/operator');
  const engine = redisEngine(redis);
  const operator = createOperator({ redis, engine }, { actor: 'successor', via: 'command' });
  await operator.unsetSetting('imports.limit');
  const dashboard = createDashboard(redis, { engine, authenticate: () => 'reader' });
  onTestFinished(() => dashboard.close());
  const page = await dashboard.fetch(new Request('http://localhost/changes'));
  expect(await page.text()).toMatch(/it was 7.*successor.*to 7.*on-call.*Wrong template.*on-call/s);
});

test.each(['Redis', 'a directory'])('metrics shared in %s count on', async (place) => {
  const directory = tempDir();
  cpSync(join(fixturesRoot, 'v1/metrics', 'directory'), directory, { recursive: true });
  const shared = place === 'Redis' ? { redis: await open('v1/metrics') } : { directory };
  const { registry, order } = createCounters();
  const share = shareMetrics({ ...shared, registry, processId: 'web-2' });
  onTestFinished(() => share.close());
  // Enough to fold the directory's old batches together with new ones.
  for (let report = 0; report < 15; report++) {
    order();
    await share.flush();
  }
  expect((await renderMetrics({ shared })).split('\n')).toEqual(
    expect.arrayContaining([
      'orders_total{shop="Zoë \\"7\\""} 33',
      'order_seconds_bucket{le="5"} 33',
      'order_seconds_sum 66',
      'orders_open{process_id="web-1"} 18',
      'orders_open{process_id="web-2"} 15',
    ]),
  );
});

async function returningBrowser(name: string) {
  const shared = { tokenLifetime: DECADES_MS, keyOverlap: DECADES_MS };
  const visitor = new Visitor(createSites(await open('v1/handoff'), { shared }));
  const stored = JSON.parse(readFixture('v1/handoff', 'browsers.json'))[name];
  visitor.jars[NEW] = new Map(Object.entries(stored.cookies));
  return { visitor, stored };
}

test('a handoff that was begun before an upgrade logs its user in', async () => {
  const { visitor, stored } = await returningBrowser('midway');
  expect(await visitor.deliver(stored)).toBe(`${NEW}/reports`);
  expect(visitor.user).toBe('user-7');
});

test('a browser that has moved is not sent back, and its token stays spent', async () => {
  const { visitor, stored } = await returningBrowser('moved');
  expect(await visitor.request(`${NEW}/reports`)).toBeUndefined();
  const events = watchEvents();
  await visitor.deliver(stored);
  expect(events.reasons()).toEqual(['replayed']);
  expect(visitor.user).toBeUndefined();
});
