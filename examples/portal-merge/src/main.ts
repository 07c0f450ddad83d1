import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { startEmbeddedRedis } from '@sluiceway/embedded-redis';
import { createAcquisitionsApi, createMerge, type Merge } from '@sluiceway/migration-core';
import { createRedis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import { pushSellers } from './acquired-company.js';
import { startDashboard } from './dashboard.js';
import { definePortalMerge } from './definition.js';
import { countRows, generateMarketplace } from './marketplace.js';
import { count, endProgress, showProgress, showSummary } from './show.js';

const { values: flags } = parseArgs({
  options: {
    users: { type: 'string', default: '4000' },
    slow: { type: 'boolean', default: false },
    dashboard: { type: 'boolean', default: false },
  },
});
const users = Number(flags.users);
if (!Number.isInteger(users) || users < 50)
  throw new Error('--users must be a whole number of 50 or more.');

const folder = mkdtempSync(join(tmpdir(), 'sluiceway-portal-merge-'));
const source = generateMarketplace(join(folder, 'north.sqlite'), 'north', users, [
  'Books',
  'Clothes',
  'Skis',
]);
const target = generateMarketplace(join(folder, 'south.sqlite'), 'south', users, [
  'Clothes',
  'Home',
  'Books',
]);
const ledger = `sqlite:${join(folder, 'ledger.sqlite')}`;

const server = await startEmbeddedRedis();
const redis = createRedis({ url: server.url });
const engine = redisEngine(redis);
const interrupted = new AbortController();
const { signal } = interrupted;
process.on('SIGINT', () => interrupted.abort());

const isSlow = flags.slow || flags.dashboard;
// A real application would stop the user's writes here.
const definition = definePortalMerge(isSlow ? { freeze: () => sleep(100) } : {});
const batchSize = isSlow ? 5 : 200;
const north = createMerge(definition, { name: 'north', source, ledger, target, batchSize });
const vinyl = createMerge(definition, { name: 'vinyl', pushed: true, ledger, target });

async function run(merge: Merge): Promise<void> {
  const { records } = await merge.run({ redis, engine, signal, onProgress: showProgress });
  endProgress();
  signal.throwIfAborted();
  if (records.waiting + records.unlinked === 0) return;
  console.log(
    `  ${count(records.waiting)} likes and follows, and ${count(records.unlinked)} posts, wait for users who have not moved.`,
  );
}

async function acquire(): Promise<void> {
  const token = randomUUID();
  await vinyl.prepare();
  const api = createAcquisitionsApi({ ledger, tokens: { vinyl: token } });
  const http = createServer(api.listener).listen(0, '127.0.0.1');
  await once(http, 'listening');
  try {
    await pushSellers(`http://127.0.0.1:${(http.address() as AddressInfo).port}`, token, 25);
  } finally {
    http.close();
    await api.close();
  }
  await run(vinyl);
}

async function main(): Promise<void> {
  const before = countRows(target);
  const everyone = Array.from({ length: users }, (_, index) => index + 1);
  const hesitant = everyone.filter((id) => id % 5 === 0);
  console.log(
    `Two marketplaces, north and south, have ${count(users)} users each, with the same ids.`,
  );

  console.log('\n1. Most users of north agree to move. A tenth leave out their likes and follows.');
  await north.request(
    everyone.filter((id) => id % 5 !== 0),
    { consents: ['account', 'social'] },
  );
  await north.request(
    hesitant.filter((id) => id % 2 === 0),
    { consents: ['account'] },
  );
  await run(north);

  console.log('\n2. The others give every consent later, and the rest moves.');
  await north.request(hesitant, { consents: ['account', 'social'] });
  await run(north);

  console.log('\n3. An acquired company pushes its sellers through the HTTP API.');
  await acquire();

  console.log('\n4. The target is read back and compared.');
  for (const merge of [north, vinyl]) {
    const { subjects, faultCount, faults } = await merge.verify();
    console.log(`  ${merge.name}: ${count(subjects)} users verified, ${faultCount} faults.`);
    for (const { message } of faults) console.log(`  ${message}`);
    if (faultCount > 0) process.exitCode = 1;
  }
  console.log();
  showSummary(before, countRows(target));
}

const stopDashboard = flags.dashboard ? await startDashboard(redis, engine, ledger) : undefined;
try {
  await main();
  if (flags.dashboard && !signal.aborted) {
    console.log('\nThe dashboard stays open until you press Ctrl-C.');
    await once(signal, 'abort');
  }
} catch (error) {
  if (!signal.aborted) throw error;
} finally {
  await stopDashboard?.();
  await Promise.all([north.close(), vinyl.close()]);
  await engine.close();
  await redis.close();
  await server.close();
  rmSync(folder, { recursive: true, force: true });
}
