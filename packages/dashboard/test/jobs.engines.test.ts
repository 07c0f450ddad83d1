import { deferred, eventually, startRedis } from '@sluiceway/harness';
import { defineJob } from '@sluiceway/jobs';
import { afterAll, expect, test, vi } from 'vitest';
import { startRig } from './rig.js';

const server = await startRedis();
afterAll(() => server.stop());

const confirmed = { confirmed: 'yes' };
const idle = defineJob({ name: 'Idle', perform() {} });

test('the overview shows backlogs and what each process runs, and pauses a queue', async () => {
  const { jobsOf, read, submit, engine, cleanUps } = await startRig(server.url, {
    mask: ['token'],
  });
  const release = deferred();
  const slow = defineJob({ name: 'Slow', queue: 'sync', perform: () => release.promise });
  const { jobs, work } = jobsOf([slow]);
  await jobs.enqueueMany(slow, Array(3).fill({ token: 'hunter2' }));
  await work(1);
  cleanUps.push(async () => release.resolve());
  await eventually(async () => expect(await read()).toContain('Slow {"token":"[masked]"}'));
  expect(await read()).toContain('running 1 waiting 2');
  await submit('', 'queue.pause', {}, 'sync');
  expect((await engine.admin.stats()).queues).toContainEqual(
    expect.objectContaining({ name: 'sync', paused: true }),
  );
  await submit('queues', 'queue.resume');
  expect(await read('queues')).not.toContain('Resume');
});

test('pages through jobs, showing each once', async () => {
  const { jobsOf, read, linkOf } = await startRig(server.url);
  const numbers = Array.from({ length: 60 }, (_, n) => n);
  await jobsOf([idle]).jobs.enqueueMany(
    idle,
    numbers.map((n) => ({ n })),
  );
  const seen = [];
  for (let path = 'jobs'; path; path = await linkOf(path, 'Next')) {
    seen.push(...[...(await read(path)).matchAll(/\{"n":(\d+)\}/g)].map(([, n]) => Number(n)));
  }
  expect(seen).toEqual(numbers);
});

test('shows retrying jobs with their stacks, and runs a scheduled job now', async () => {
  const { jobsOf, read, submit, engine } = await startRig(server.url);
  const flaky = defineJob({
    name: 'Flaky',
    backoff: '1h',
    perform: () => Promise.reject(new RangeError('Too far')),
  });
  const { jobs, work } = jobsOf([flaky, idle]);
  await jobs.enqueue(flaky);
  const worker = await work();
  await eventually(async () =>
    expect(await read('jobs?state=retrying')).toMatch(/RangeError: Too far.*jobs\.engines\.test/),
  );
  await worker.stop();
  await jobs.enqueue(idle, undefined, { delay: '1h' });
  expect(await submit('jobs?state=scheduled', 'job.retry')).toContain('Retried scheduled job');
  expect(await engine.admin.stats()).toMatchObject({ scheduled: 0, waiting: 1, retrying: 1 });
});

test('retries and deletes one dead job, or those that match, and asks before a loss', async () => {
  const { bury, submit, engine, read } = await startRig(server.url);
  await bury(['apple', 'apple', 'apple', 'pear', 'plum', 'fig'].map((why) => ({ why })));
  expect(await submit('jobs?state=dead&search=pear', 'job.delete')).toContain(
    'cannot be brought back',
  );
  expect(await submit('jobs?state=dead', 'jobs.delete')).toContain('Delete every dead job?');
  expect((await engine.admin.stats()).dead).toBe(6);
  await submit('jobs?state=dead&search=pear', 'job.delete', confirmed);
  await submit('jobs?state=dead&search=plum', 'job.retry');
  expect(await submit('jobs?state=dead&search=APPLE', 'jobs.retry', confirmed)).toContain(
    'Retried 3 dead jobs matching "APPLE"',
  );
  expect(await engine.admin.stats()).toMatchObject({ dead: 1, waiting: 4 });
  expect(await read('jobs?state=dead')).toContain('Refused fig');
});

test('deletes every match of a queue that takes several steps, and no other job', async () => {
  const { jobsOf, submit, engine, read } = await startRig(server.url);
  await jobsOf([idle]).jobs.enqueueMany(
    idle,
    Array.from({ length: 1_500 }, (_, n) => (n % 5 ? 'unwanted' : 'keep')),
  );
  expect(await submit('jobs?search=unwanted', 'jobs.delete', confirmed)).toContain(
    'Deleted 1,200 waiting jobs',
  );
  expect((await engine.admin.stats()).waiting).toBe(300);
  expect(await read('jobs')).not.toContain('unwanted');
});

test('retrying all runs each job once, even if it dies again meanwhile', async () => {
  const { bury, jobsOf, submit, engine } = await startRig(server.url);
  await bury(Array(1_100).fill({}));
  const again = defineJob({
    name: 'Doomed',
    retry: 0,
    perform: () => Promise.reject(new Error('Again')),
  });
  await jobsOf([again]).work(100);
  // Each step waits until its jobs are back in the dead set.
  const { retry } = engine.admin;
  vi.spyOn(engine.admin, 'retry').mockImplementation(async (jobs) => {
    const count = await retry(jobs);
    await eventually(async () => (await engine.admin.stats()).dead === 1_100);
    return count;
  });
  expect(await submit('jobs?state=dead', 'jobs.retry', confirmed)).toContain('Retried 1,100 dead');
});

test('a masked value is in no page, and no search finds it', async () => {
  const { bury, get, read } = await startRig(server.url, { mask: ['why'] });
  await bury([{ why: 'hunter2', shown: 'plain' }]);
  expect(await get('jobs?state=dead')).not.toContain('hunter2');
  expect(await read('jobs?state=dead&search=plain')).toContain('TypeError: Refused [masked]');
  expect(await read('jobs?state=dead&search=hunter')).toContain('No job matches');
});
