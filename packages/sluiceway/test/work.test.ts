import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  bundleScript,
  eventually,
  runCli,
  spawnCli,
  startRedis,
  tempDir,
} from '@sluiceway/harness';
import { createJobs } from '@sluiceway/jobs';
import { createRedis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import { afterAll, beforeEach, expect, onTestFinished, test } from 'vitest';

const server = await startRedis();
const app = await bundleScript(fileURLToPath(new URL('fixtures/work-app.ts', import.meta.url)));
const redis = createRedis({ url: server.url });
const jobs = createJobs({ engine: redisEngine(redis) });
const stats = () => jobs.engine.admin.stats();
const pidIn = (line) => Number(/(\d+)\.?$/.exec(line)[1]);

beforeEach(() => server.client.flushall());
afterAll(async () => {
  await redis.close();
  await server.stop();
});

async function work(args = [], files = {}) {
  const cwd = tempDir();
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
  const child = await spawnCli(['work', '--redis', server.url, '-r', app, ...args], { cwd });
  onTestFinished(() => child.kill('SIGQUIT'));
  return child;
}

test('runs a TypeScript file with its flags, and TERM waits for the running job', async () => {
  const files = {
    'jobs.ts': `import { jobs } from '${app}';\nenum Kind { A }\nexport default jobs as object;`,
  };
  const child = await work(
    ['-r', 'jobs.ts', '-q', 'a,2', '-q', 'b', '-c', '1', '-g', 'blue', '-v'],
    files,
  );
  await jobs.enqueueMany('Hold', ['one', 'two'], { queue: 'b' });
  await child.line('holding one');
  expect(await jobs.engine.admin.processes()).toMatchObject([
    { tag: 'blue', queues: ['a', 'b'], concurrency: 1 },
  ]);
  child.process.kill('SIGTERM');
  await child.line('Stopping');
  expect(await child.kill('SIGUSR2')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('Job done'),
  });
  expect(await stats()).toMatchObject({ processed: 1, waiting: 1, running: 0 });
});

test('TSTP takes no more jobs, and INT puts the unfinished one back at the timeout', async () => {
  const child = await work(['-t', '0.1']);
  await jobs.enqueue('Hold', 'one');
  await child.line('holding one');
  child.process.kill('SIGTSTP');
  await eventually(async () => (await jobs.engine.admin.processes())[0].quiet);
  await jobs.enqueue('Say', 'too late');
  expect(await child.kill('SIGINT')).toMatchObject({ code: 0 });
  expect(await stats()).toMatchObject({ processed: 0, failed: 0, waiting: 2, running: 0 });
});

test('QUIT ends at once', async () => {
  const child = await work(['-t', '600']);
  await jobs.enqueue('Hold', 'one');
  await child.line('holding one');
  expect((await child.kill('SIGQUIT')).stdout).not.toContain('Stopping');
});

test('the supervisor replaces a killed process, whose job resumes, and adds up the metrics', async () => {
  const child = await work([
    '--processes',
    '2',
    '--metrics-port',
    '0',
    '--metrics-host',
    '127.0.0.1',
  ]);
  const url = /http\S+/.exec(await child.line('Metrics are at'))[0];
  await child.line('Working on', 2);
  await jobs.enqueue('Count');
  process.kill(pidIn(await child.line('checkpointed')), 'SIGKILL');
  await Promise.all([child.line('Working on', 3), child.line('resumed at 41')]);
  await eventually(async () =>
    expect(await (await fetch(url)).text()).toMatch(/_total\{.*"Count".*\} 1$/m),
  );
  const { code, stdout } = await child.kill('SIGTERM');
  expect([code, stdout.match(/Stopped/g).length]).toEqual([0, 2]);
});

test('supervised processes stop when the supervisor is killed', async () => {
  const child = await work(['--processes', '1']);
  await child.line('Working on');
  expect((await child.kill()).stdout).toContain('Stopped');
});

test("applies the config file's limits and recurring jobs", async () => {
  const config = `
queues: [slow, default]
limits:
  slow: 1
recurring:
  greeting: { job: Say, cron: '* * * * * *', payload: tick }
`;
  await jobs.enqueueMany('Hold', ['one', 'two'], { queue: 'slow' });
  const child = await work([], { 'sluiceway.yml': config });
  await child.line('said tick');
  await eventually(async () => expect(await stats()).toMatchObject({ parked: 1 }));
  child.process.kill('SIGUSR2');
  await child.line('holding two');
});

test.each([
  [[], 'pass --require FILE'],
  [['-r', 'missing.ts', '--processes', '2'], 'there is no'],
  [['-r', 'empty.js'], 'exports no createJobs instance'],
  [['-r', 'latin1.js'], 'save it as UTF-8'],
  [['-r', app, '-c', '0'], 'Use a whole number of 1 or more'],
])('wrong usage exits with 2: %#', async (args, message) => {
  const cwd = tempDir();
  writeFileSync(join(cwd, 'empty.js'), '');
  writeFileSync(join(cwd, 'latin1.js'), "'São'", 'latin1');
  const result = await runCli(['work', '--redis', server.url, ...args], { cwd });
  expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
});
