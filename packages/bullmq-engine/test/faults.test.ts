import {
  eventually,
  freePort,
  spawnScript,
  startProxy,
  startRedis,
  startReplicatedRedis,
} from '@sluiceway/harness';
import { defineJob } from '@sluiceway/jobs';
import { isRedisOutage } from '@sluiceway/redis';
import { afterAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { bedOn } from './bed.js';

const server = await startRedis();
afterAll(() => server.stop());

async function startWorker(url: string, prefix: string) {
  const child = await spawnScript(new URL('fixtures/worker.ts', import.meta.url), [url, prefix]);
  await child.line('started');
  return child;
}

describe('a worker that stops answering', () => {
  it('loses its job, with its saved progress, to another, and is told when it returns', async () => {
    const bed = bedOn(server);
    const runs: unknown[] = [];
    const job = defineJob({
      name: 'Hang',
      perform: (_: unknown, { meta, attempt }) => runs.push([meta.cursor, attempt]),
    });
    const jobs = bed.jobs({ jobs: [job] }, { recoverAfter: '1500ms' });
    await jobs.enqueue(job, 1);
    const child = await startWorker(server.url, bed.prefix);
    onTestFinished(async () => void (await child.kill()));
    child.process.kill('SIGSTOP');
    await jobs.work();
    await eventually(() => expect(runs).toEqual([[7, 1]]));
    child.process.kill('SIGCONT');
    await child.line('JOB_LOST');
    expect(await jobs.engine.admin.stats()).toMatchObject({ waiting: 0, scheduled: 0 });
  });

  it('has its job end dead, with the handlers told, past the cap on recoveries', async () => {
    const bed = bedOn(server);
    const [perform, onDeath] = [vi.fn(), vi.fn()];
    const job = defineJob({ name: 'Crash', perform, onDeath });
    const jobs = bed.jobs({ jobs: [job] }, { recoverAfter: '1500ms', maxRecoveries: 0 });
    await jobs.enqueue(job);
    await (await startWorker(server.url, bed.prefix)).exited;
    await jobs.work();
    await eventually(async () => (await jobs.engine.admin.stats()).dead === 1);
    expect(onDeath.mock.calls).toMatchObject([[{ name: 'Crash' }, { code: 'JOB_CRASHED' }]]);
    expect(perform).not.toHaveBeenCalled();
    await jobs.engine.admin.retry((await jobs.engine.admin.list({ state: 'dead' })).jobs);
    await eventually(() => expect(perform).toHaveBeenCalledOnce());
  });
});

describe('an enqueue', () => {
  it('adds nothing when it is resent after its job has run', async () => {
    const bed = bedOn(server);
    const proxy = await startProxy(server.port);
    onTestFinished(() => proxy.stop());
    const perform = vi.fn();
    const job = defineJob({ name: 'Once', perform });
    const consumer = bed.jobs({ jobs: [job] });
    const producer = bed.jobs(
      {},
      { connection: `redis://127.0.0.1:${proxy.port}`, timeout: '30s' },
    );
    await Promise.all([consumer.work(), producer.engine.admin.stats()]);
    proxy.targetPort = await freePort();
    const dropped = proxy.dropReplyTo('Once');
    const enqueued = producer.enqueue(job);
    await dropped;
    const isIdle = async () =>
      expect(await consumer.engine.admin.stats()).toMatchObject({
        processed: 1,
        waiting: 0,
        running: 0,
      });
    await eventually(isIdle);
    proxy.targetPort = server.port;
    expect((await enqueued).status).toBe('enqueued');
    await isIdle();
    expect(perform).toHaveBeenCalledOnce();
  });

  it('works in bulk after the script cache is flushed', async () => {
    const jobs = bedOn(server).jobs();
    await jobs.enqueueMany('A', [1, 2]);
    await server.client.script('FLUSH');
    await jobs.enqueueMany('A', [3, 4]);
    expect((await jobs.engine.admin.stats()).waiting).toBe(4);
  });

  it('names a Redis that is not there', async () => {
    const address = `127.0.0.1:${await freePort()}`;
    const jobs = bedOn(server).jobs({}, { connection: `redis://${address}` });
    await expect(jobs.enqueue('A')).rejects.toThrow(`Cannot reach Redis at ${address}`);
    await expect(jobs.work()).rejects.toThrow(`Cannot reach Redis at ${address}`);
  });

  it('can wait for a replica, and fails when none confirms', async () => {
    const [primary, replica] = await startReplicatedRedis();
    onTestFinished(async () => void (await Promise.all([primary.stop(), replica.stop()])));
    const bed = bedOn(server);
    const jobs = bed.jobs({}, { connection: primary.url, waitForReplicas: 1, timeout: '3s' });
    await jobs.enqueue('A');
    expect(await replica.client.llen(`${bed.prefix}:default:wait`)).toBe(1);
    await replica.kill();
    await expect(jobs.enqueue('A')).rejects.toMatchObject({ code: 'REDIS_NOT_REPLICATED' });
    const unguarded = await jobs.enqueue('A', 1, { engineOptions: { waitForReplicas: 0 } });
    expect(unguarded.status).toBe('enqueued');
  });
});

it('reports an outage, refuses enqueues during it, and works again afterwards', async () => {
  const own = await startRedis(['--maxmemory-policy', 'allkeys-lru']);
  onTestFinished(() => own.stop());
  vi.spyOn(console, 'warn').mockImplementation(() => {});
  const logger = { debug() {}, info() {}, warn: vi.fn(), error() {} };
  const ran: unknown[] = [];
  const job = defineJob({ name: 'A', perform: (name: string) => ran.push(name) });
  const jobs = bedOn(server).jobs({ jobs: [job], logger }, { connection: own.url, timeout: '1s' });
  const worker = await jobs.work();
  expect(logger.warn).toHaveBeenCalledWith(
    expect.anything(),
    expect.stringContaining('allkeys-lru'),
  );
  await own.kill();
  await eventually(() => !worker.health().ok);
  await expect(jobs.enqueue(job, 'refused')).rejects.toSatisfy(isRedisOutage);
  await own.start();
  await eventually(() => worker.health().ok);
  const blocked = await eventually(
    async () => /id=(\d+).*flags=b/.exec(String(await own.client.client('LIST')))?.[1] ?? false,
  );
  await own.client.call('client', 'unblock', blocked, 'error');
  await jobs.enqueue(job, 'after');
  await eventually(() => expect(ran).toEqual(['after']));
});

it.concurrent.for(['up', 'killed'])(
  'lets the process exit after closing with Redis %s',
  async (state, { expect }) => {
    const own = await startRedis();
    const child = await spawnScript(new URL('fixtures/worker.ts', import.meta.url), [
      own.url,
      'bull',
    ]);
    await child.line('ready');
    await eventually(async () => /flags=b/.test(String(await own.client.client('LIST'))));
    if (state === 'killed') await own.kill();
    child.process.stdin?.end();
    const result = await child.exited;
    await own.stop();
    expect(result).toMatchObject({ code: 0, stdout: 'ready\nclosed\n', stderr: '' });
  },
);

it('names the install command where bullmq is missing', async () => {
  const hook = `export const resolve = (name, context, next) =>
    next(name.includes('/bullmq/dist/') ? '/no/such/file.js' : name, context);`;
  const toUrl = (code: string) => `data:text/javascript,${encodeURIComponent(code)}`;
  const register = `import { register } from 'node:module'; register(${JSON.stringify(toUrl(hook))});`;
  const env = { NODE_OPTIONS: `--import=${toUrl(register)}` };
  const child = await spawnScript(
    new URL('fixtures/worker.ts', import.meta.url),
    [server.url, 'bull'],
    { env },
  );
  expect((await child.exited).stderr).toContain('run: npm install bullmq');
});
