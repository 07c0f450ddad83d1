import { createOperator } from '@sluiceway/dashboard/internal';
import { eventually } from '@sluiceway/harness';
import { defineJob } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { acquireLease, createRedis, createSettings } from '@sluiceway/redis';
import { DECADES_MS } from '../fixtures.js';
import { jobsOn, type Scene } from '../scene.js';

/** Switches with held jobs, settings, a lease, and the log of who changed them. */
export const operator: Scene = async (redis) => {
  const killswitch = createKillswitch(redis);
  const mail = defineJob<number>({ name: 'SendMail', perform() {} });
  const jobs = jobsOn(redis, { jobs: [mail], use: [killswitch.middleware] });
  const steer = createOperator(
    { redis, engine: jobs.engine },
    { actor: 'on-call', via: 'command' },
  );
  await steer.setKillswitch('SendMail', 'hold', { reason: 'Wrong template' });
  await steer.setSetting('imports.limit', 7);
  await killswitch.set('Legacy*', 'blackhole', { ttl: DECADES_MS });
  await killswitch.set('Export', 'dead', { abort: true });
  await createSettings(redis).set('imports.enabled', false);
  await createSettings(redis).set('imports.region', '42');
  await acquireLease(redis, 'nightly', { lease: '20d' });

  await jobs.enqueueMany(mail, [1, 2, 3]);
  await jobs.work({ concurrency: 1 });
  await eventually(async () => (await jobs.engine.admin.stats()).parked === 3);
  return {};
};

/** `namespace: false`, where keys are shared with Ruby. */
export const bareKeys: Scene = async (_redis, url) => {
  const redis = createRedis({ url, namespace: false });
  const jobs = jobsOn(redis, {});
  const sum = defineJob<number[]>({ name: 'Sum', positional: true, perform() {} });
  await jobs.enqueue(sum, [1, 2]);
  await jobs.enqueue(sum, [3, 4], { engineOptions: { activeJob: true } });
  await createKillswitch(redis).set('Export', 'dead', { reason: 'Disk full' });
  await createKillswitch(redis).set('Import', 'blackhole');
  return {};
};
