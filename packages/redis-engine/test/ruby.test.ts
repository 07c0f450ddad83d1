import { fileURLToPath } from 'node:url';
import { eventually, hasPrograms, spawnProgram } from '@sluiceway/harness';
import { defineJob } from '@sluiceway/jobs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { open, recorder, untilAborted, useServer } from './rig.js';

const server = await useServer();
const app = fileURLToPath(new URL('./fixtures/ruby-app.rb', import.meta.url));
// Ruby reads the code of -e in the locale's encoding.
const env = { REDIS_URL: server.url, LC_ALL: 'C.UTF-8' };
const redis = { namespace: false } as const;

/** The value of some Ruby code that has Sidekiq loaded. */
async function ruby(code: string) {
  const script = `puts JSON.generate([begin\n${code}\nend])`;
  const {
    stdout,
    stderr,
    code: status,
  } = await spawnProgram('ruby', ['-r', app, '-e', script], { env }).exited;
  expect(status, stderr).toBe(0);
  return JSON.parse(stdout.trim().split('\n').at(-1) as string)[0];
}

describe.runIf(hasPrograms('ruby', 'sidekiq'))('with Ruby Sidekiq', () => {
  test('we run what Ruby pushes: now, in bulk and later', async () => {
    const { job, seen } = recorder('Node::Job', { positional: true });
    await open(server, { redis, jobs: [job] }).jobs.work();
    await ruby(`
      Sidekiq::Client.push('class' => 'Node::Job', 'args' => [1, 'é', { 'a' => nil }, 2**64 + 1])
      Sidekiq::Client.push_bulk('class' => 'Node::Job', 'args' => [[2], []])
      Sidekiq::Client.push('class' => 'Node::Job', 'args' => ['later'], 'at' => Time.now.to_f + 0.2)`);
    await eventually(() =>
      expect(seen).toEqual([[1, 'é', { a: null }, 2n ** 64n + 1n], [2], [], ['later']]),
    );
  });

  test('Ruby runs what we push, and we see its process and its failures', async () => {
    const sidekiq = spawnProgram('sidekiq', ['-r', app, '-q', 'ruby', '-c', '1'], { env });
    onTestFinished(async () => void (await sidekiq.kill()));
    const { jobs, admin } = open(server, { redis });
    const { job } = recorder('RubyJob', { queue: 'ruby', positional: true });
    await jobs.work({ queues: ['default'] });
    await jobs.enqueue(job, [1, { two: [2.5] }], { meta: { trace: 'x' } });
    await jobs.enqueue(job, ['later'], { delay: 50 });
    await jobs.enqueue(job, ['fail']);
    await sidekiq.line('ran [1,{"two":[2.5]}]');
    await sidekiq.line('ran ["later"]');

    await eventually(async () => (await admin.stats()).retrying === 1);
    const failed = (await admin.list({ state: 'retrying' })).jobs;
    expect(failed).toMatchObject([
      { name: 'RubyJob', failures: 1, error: { name: 'ArgumentError', message: 'asked to fail' } },
    ]);
    await admin.retry(failed);
    await sidekiq.line('ran ["fail"]', 2);
    await eventually(async () =>
      expect(await admin.processes()).toContainEqual(
        expect.objectContaining({ pid: sidekiq.process.pid, queues: ['ruby'], concurrency: 1 }),
      ),
    );
  });

  test("Ruby's API lists our process, work, retries and dead jobs, and steers them", async () => {
    const fails = defineJob({
      name: 'Fails',
      retry: 0,
      perform(_: number) {
        throw new TypeError('no good');
      },
    });
    const long = defineJob({ name: 'Long', perform: (_, { signal }) => untilAborted(signal) });
    const engine = { recoverAfter: '3s' };
    const { jobs, admin } = open(server, { redis, engine, jobs: [fails, long] });
    const worker = await jobs.work({ concurrency: 4, tag: 'node' });
    await jobs.enqueueMany([fails.with(7), { job: long }, { job: 'Unknown' }]);
    await jobs.enqueue('Waits', 1, { queue: 'idle' });
    await eventually(async () => (await admin.stats()).failed === 2);
    await eventually(async () => (await server.client.hget(worker.id, 'busy')) === '1');

    const seen = await ruby(`
      stats, dead = Sidekiq::Stats.new, Sidekiq::DeadSet.new.first
      process = Sidekiq::ProcessSet.new.first
      seen = {
        process: %w[identity tag busy concurrency queues].map { |name| process[name] },
        work: Sidekiq::WorkSet.new.map { |_, _, work| work['payload']['class'] },
        dead: [dead.klass, dead.args, dead['error_class'], dead['error_message'], dead.error_backtrace[0]],
        retries: Sidekiq::RetrySet.new.map { |job| [job.klass, job['retry_count']] },
        stats: [stats.processed, stats.failed, stats.enqueued, stats.workers_size],
        latency: Sidekiq::Queue.new('idle').latency,
      }
      dead.retry
      seen`);
    expect(seen).toMatchObject({
      process: [worker.id, 'node', 1, 4, ['default']],
      work: ['Long'],
      dead: ['Fails', [7], 'TypeError', 'no good', 'TypeError: no good'],
      retries: [['Unknown', 0]],
      stats: [2, 2, 1, 1],
    });
    expect(seen.latency).toBeGreaterThan(0);
    expect(seen.latency).toBeLessThan(600);
    await eventually(async () => expect(await admin.stats()).toMatchObject({ failed: 3, dead: 1 }));

    await ruby('Sidekiq::ProcessSet.new.first.quiet!');
    await eventually(async () => (await admin.processes())[0]?.quiet === true);
  });
});
