import { createLogger } from '@sluiceway/core';
import { deferred, eventually, nextEvents, spawnScript } from '@sluiceway/harness';
import { range, sorted, useRedis } from '@sluiceway/harness/namespaces';
import { defineJob, jobEvents } from '@sluiceway/jobs';
import { createKillswitch, killswitchEvents } from '@sluiceway/killswitch';
import { expect, test } from 'vitest';

const setUp = useRedis();

async function mailer(perform?) {
  const place = setUp();
  const ran: number[] = [];
  const warnings: object[] = [];
  const mail = defineJob({ name: 'Mail', retry: 0, perform: perform ?? ((n) => ran.push(n)) });
  const other = defineJob({ name: 'Other', perform: () => ran.push(-1) });
  const logger = { ...createLogger('silent'), warn: (fields) => warnings.push(fields) };
  const killswitch = createKillswitch(place.redis, { logger });
  const jobs = await place.open({ jobs: [mail, other], use: [killswitch.middleware] });
  const counts = (expected: object) =>
    eventually(async () => expect(await jobs.engine.admin.stats()).toMatchObject(expected));
  // As from a command line: it has no engine.
  const operator = createKillswitch(place.redis);
  return { ...place, ran, warnings, mail, other, killswitch, operator, jobs, counts };
}

test('blackhole keeps new jobs out, drops queued ones, and logs each', async () => {
  const { jobs, mail, other, killswitch, ran, warnings, counts } = await mailer();
  await jobs.enqueueMany(mail, [1, 2]);
  await killswitch.set(mail, 'blackhole', { reason: 'bad deploy' });
  expect(await jobs.enqueue(mail, 3)).toMatchObject({ status: 'dropped' });
  await jobs.enqueue(other);
  await Promise.all([nextEvents(jobEvents.finished, 3), jobs.work()]);
  await counts({ waiting: 0, running: 0, dead: 0 });
  expect(ran).toEqual([-1]);
  const line = { job: 'Mail', mode: 'blackhole', reason: 'bad deploy' };
  expect(warnings).toMatchObject(
    ['enqueue', 'perform', 'perform'].map((stage) => ({ ...line, stage })),
  );
});

test('dead sends jobs to the dead set unrun, from a new worker’s first job on', async () => {
  const { open, mail, jobs, operator, ran, counts } = await mailer();
  await operator.set('M*', 'dead', { reason: 'wrong template' });
  await (await open({})).enqueueMany(mail, range(20));
  await jobs.work();
  await counts({ dead: 20 });
  expect(ran).toEqual([]);
  const dead = await jobs.engine.admin.list({ state: 'dead' });
  expect(dead.jobs[0].error.message).toContain('wrong template');
  await Promise.all([nextEvents(killswitchEvents.changed), operator.clear('M*')]);
  await jobs.engine.admin.retry(dead.jobs);
  await eventually(() => ran.length === 20);
});

test('hold parks jobs, and each runs once when it is cleared', async () => {
  const { mail, other, jobs, operator, ran, counts, keysOf } = await mailer();
  await operator.set('Mail', 'hold');
  await jobs.work({ concurrency: 100 });
  await jobs.enqueueMany(mail, range(600));
  await jobs.enqueue(other);
  await counts({ parked: 600, running: 0, waiting: 0 });
  expect(ran.splice(0)).toEqual([-1]);
  expect(await operator.clear('Mail')).toBe(true);
  await counts({ parked: 0, running: 0, waiting: 0, failed: 0 });
  expect(sorted(ran)).toEqual(range(600));
  await eventually(async () => !(await keysOf('killswitch')).some((key) => key.includes('parked')));
});

test('held jobs run after a clear that no worker saw', async () => {
  const { mail, jobs, operator, ran, counts } = await mailer();
  await operator.set('Mail', 'hold');
  await jobs.enqueueMany(mail, range(5));
  const worker = await jobs.work();
  await counts({ parked: 5 });
  await worker.stop();
  await operator.clear('Mail');
  await jobs.work();
  await eventually(() => ran.length === 5);
});

test('held jobs run when the switch expires', async () => {
  const { mail, jobs, operator, ran, counts } = await mailer();
  await operator.set('Mail', 'hold');
  await jobs.enqueueMany(mail, range(5));
  await jobs.work();
  await counts({ parked: 5 });
  await operator.set('Mail', 'hold', { ttl: 100 });
  await eventually(() => ran.length === 5);
  expect(await operator.list()).toEqual([]);
});

test('held jobs follow a change of mode', async () => {
  const { mail, jobs, killswitch, ran, counts } = await mailer();
  await killswitch.set('Mail', 'hold');
  await jobs.enqueueMany(mail, range(5));
  await jobs.work();
  await counts({ parked: 5 });
  await killswitch.set('Mail', 'dead');
  await counts({ parked: 0, dead: 5 });
  expect(ran).toEqual([]);
});

test('a clear between a job’s refusal and its parking still wakes it', async () => {
  const { open, mail, killswitch, ran } = await mailer();
  const missed = deferred();
  const slowToPark = {
    async perform(_job, next) {
      const outcome = await next();
      if (outcome.type === 'park') await Promise.all([killswitch.clear('Mail'), missed.promise]);
      return outcome;
    },
  };
  const jobs = await open({ jobs: [mail], use: [slowToPark, killswitch.middleware] });
  const wake = jobs.engine.wake.bind(jobs.engine);
  jobs.engine.wake = (parked) => wake(parked).finally(missed.resolve);
  await killswitch.set('Mail', 'hold');
  await jobs.enqueue(mail, 1);
  await jobs.work();
  await eventually(() => ran.length === 1);
});

test('another process follows the switch, and its death while waking strands nothing', async () => {
  const { server, namespace, mail, jobs, operator, ran, counts } = await mailer();
  const fixture = new URL('./fixtures/worker.ts', import.meta.url);
  await operator.set('Mail', 'hold');
  const child = await spawnScript(fixture, [server.url, namespace]);
  await jobs.enqueueMany(mail, range(5));
  await counts({ parked: 5 });
  await operator.clear('Mail');
  await child.line('waking');
  await child.kill();
  await jobs.work();
  await eventually(() => ran.length === 5);
  expect(child.lines.filter((line) => line.startsWith('ran'))).toEqual([]);
});

test.each([
  ['hold', { parked: 1, dead: 0 }],
  ['dead', { parked: 0, dead: 1 }],
  ['blackhole', { parked: 0, dead: 0 }],
] as const)('with abort, a running job is stopped and ends as %s says', async (mode, ending) => {
  const aborted = deferred<unknown>();
  const { mail, jobs, operator, counts } = await mailer((_, { signal }) => {
    signal.addEventListener('abort', () => aborted.resolve(signal.reason));
    return aborted.promise;
  });
  await jobs.enqueue(mail, 1);
  await Promise.all([nextEvents(jobEvents.started), jobs.work()]);
  await operator.set('Mail', mode, { abort: true });
  expect(await aborted.promise).toMatchObject({ code: 'KILLSWITCH' });
  await counts({ ...ending, running: 0, waiting: 0 });
});

test('without abort, a resumable job stops at its next checkpoint and resumes there', async () => {
  const done: number[] = [];
  const { mail, jobs, killswitch, counts } = await mailer((_, { step, signal }) =>
    step('count', async ({ cursor = 0, checkpoint }) => {
      for (let n = cursor; n < 4; n++) {
        if (n === 1) await killswitch.set('Mail', 'hold');
        signal.throwIfAborted();
        done.push(n);
        await checkpoint(n + 1);
      }
    }),
  );
  await jobs.enqueue(mail, 1);
  await jobs.work();
  await counts({ parked: 1 });
  expect(done).toEqual([0, 1]);
  await killswitch.clear('Mail');
  await eventually(() => expect(done).toEqual([0, 1, 2, 3]));
});
