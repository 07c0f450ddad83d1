import { AsyncLocalStorage } from 'node:async_hooks';
import { deferred, eventually } from '@sluiceway/harness';
import { createJobs, defineJob, defineSerializer, type Engine } from '@sluiceway/jobs';
import { DECADES_MS } from '../fixtures.js';
import { hang, logger, type Scene, SHORT_LEASE } from '../scene.js';

const urls = defineSerializer({
  name: 'URL',
  test: (value) => value instanceof URL,
  serialize: (url: URL) => url.href,
  deserialize: (href: string) => new URL(href),
});

const EVERY_TYPE = {
  text: 'Zoë 🌊 "quoted" \u0000',
  missing: [undefined],
  date: new Date(86_400_000),
  big: 2n ** 70n,
  map: new Map([[1, new Set(['a'])]]),
  bytes: [Buffer.from([0, 255]), new Uint8Array([1, 254]), new Uint8Array([2, 253]).buffer],
  url: new URL('https://shop.example/a'),
  lookalike: { $sw: 'Date', value: 'mine' },
};

function fail(message: string): never {
  throw new RangeError(message);
}

/** A job in each place that an engine has. */
export async function recordJobs(engine: Engine): ReturnType<Scene> {
  const locale = new AsyncLocalStorage<string>();
  const midway = deferred();
  const note = defineJob<unknown>({ name: 'Note', queue: 'mail', perform() {} });
  const unique = { ttl: DECADES_MS };
  const digest = defineJob<string>({ name: 'Digest', queue: 'digests', unique, perform() {} });
  const flaky = defineJob({
    name: 'Flaky',
    retryOn: [{ error: RangeError, retry: 1, backoff: DECADES_MS }],
    perform: () => fail('Not yet'),
  });
  const doomed = defineJob({ name: 'Doomed', retry: 0, perform: () => fail('No such account') });
  const held = defineJob({
    name: 'Held',
    use: [{ perform: () => ({ type: 'park', by: 'gate', fallbackMs: DECADES_MS }) }],
    perform() {},
  });
  const stepped = defineJob({
    name: 'Stepped',
    async perform(_: undefined, { step }) {
      await step('download', () => {});
      await step<{ row: bigint }>('import', async ({ checkpoint }) => {
        await checkpoint({ row: 41n });
        midway.resolve();
        await hang();
      });
    },
  });
  const definitions = [flaky, doomed, held, stepped];
  const jobs = createJobs({
    engine,
    logger,
    jobs: definitions,
    serializers: [urls],
    ambient: { locale },
  });

  await jobs.enqueue(note, 'priority 5', { priority: 5 });
  await jobs.enqueue(note, 'priority 2', { priority: 2 });
  await jobs.enqueue(note, 'first', { id: 'invoice:7', idWindow: DECADES_MS });
  await locale.run('nl', () => jobs.enqueue(note, EVERY_TYPE));
  await jobs.enqueue(note, 'far off', { queue: 'later', delay: DECADES_MS });
  await jobs.enqueue(note, 'paused', { queue: 'reports' });
  await engine.admin.pause('reports');
  await jobs.enqueue(digest, 'weekly');
  await jobs.enqueueMany(definitions.map((job) => job.with()));
  await jobs.work({ queues: ['default'] });
  await midway.promise;
  await eventually(async () => {
    const { retrying, dead, parked, failed } = await engine.admin.stats();
    return retrying === 1 && dead === 1 && parked === 1 && failed === 2;
  });
  await jobs.enqueue(note, 'due', { queue: 'later', delay: SHORT_LEASE });
  return {};
}
