import { AsyncLocalStorage } from 'node:async_hooks';
import { defineJob, defineReference, defineSerializer } from '@sluiceway/jobs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { createCodec } from '../src/codec.js';
import { openJobs, outcomesOf, stored } from './support.js';

const job = defineJob({ name: 'Any', perform() {} });

test('any supported value comes back from JSON as it went in', () => {
  const codec = createCodec();
  const key = fc.oneof(fc.string(), fc.constantFrom('$sw', '__proto__', 'value', 'toJSON'));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(fc.string({ unit: 'binary' }), fc.integer(), fc.boolean(), fc.constant(null)),
      fc.oneof(fc.bigInt(), fc.date({ noInvalidDate: true }), fc.uint8Array()),
      fc.uint8Array().map((bytes) => Buffer.from(bytes)),
      fc.array(fc.option(tie('value'), { nil: undefined }), { maxLength: 3 }),
      fc.array(fc.tuple(key, tie('value')), { maxLength: 3 }).map(Object.fromEntries),
      fc.array(fc.tuple(tie('value'), tie('value')), { maxLength: 3 }).map((e) => new Map(e)),
      fc.array(tie('value'), { maxLength: 3 }).map((members) => new Set(members)),
    ),
  }));
  fc.assert(
    fc.property(value, (original) => {
      const text = JSON.stringify(codec.encode(original));
      expect(codec.decode(JSON.parse(text))).toStrictEqual(original);
    }),
    { numRuns: 300 },
  );
});

const cycle = { list: [] };
cycle.list.push(cycle);

test.each([
  [{ a: [1, () => {}] }, 'payload.a[1] is a function'],
  [{ 'odd key': Number.NaN }, 'payload["odd key"] is NaN'],
  [{ url: new URL('http://x/') }, 'payload.url is an instance of URL'],
  [{ at: new Date(Number.NaN) }, 'payload.at is an invalid Date'],
  [new Map([['k', Symbol()]]), 'payload[0][1] is a symbol'],
  [cycle, 'payload.list[0] holds itself'],
])('refuses what would not survive, with its path: %#', async (payload, message) => {
  const jobs = openJobs();
  await expect(jobs.enqueue(job, payload)).rejects.toMatchObject({
    code: 'PAYLOAD_INVALID',
    message: expect.stringContaining(`Job "Any": ${message}`),
  });
  expect(await stored(jobs)).toEqual([]);
});

test('refuses a payload over the size, counted in bytes', async () => {
  const jobs = openJobs({ maxPayloadBytes: 100 });
  await jobs.enqueue(job, { file: { text: 'z'.repeat(60) } });
  await expect(jobs.enqueue(job, { file: { text: 'ž'.repeat(60) } })).rejects.toThrow(
    /140 bytes, most of them in payload.file.text, and maxPayloadBytes is 100/,
  );
});

test('a schema checks at enqueue and before the run, and transforms once', async () => {
  const seen = [];
  const schema = z.object({ n: z.number().transform((n) => n + 1) });
  const checked = defineJob({ name: 'Checked', schema, perform: (payload) => seen.push(payload) });
  const jobs = openJobs({ jobs: [checked] });
  await expect(jobs.enqueue(checked, { n: 'x' })).rejects.toThrow('Job "Checked": payload.n: ');
  await jobs.enqueue(checked, { n: 1 });
  await openJobs({ engine: jobs.engine }).enqueue('Checked', { n: 'from elsewhere' });
  const outcomes = await outcomesOf(jobs, 2, { concurrency: 1 });
  expect(seen).toEqual([{ n: 2 }]);
  expect(outcomes[1]).toMatchObject({ type: 'retry', error: { code: 'PAYLOAD_INVALID' } });
});

test('records are loaded at run time, and one that is gone has an error of its own', async () => {
  class User {
    constructor(id, name) {
      Object.assign(this, { id, name });
    }
  }
  const names = new Map([[1n, 'renamed']]);
  const serializers = [
    defineReference({
      name: 'User',
      test: (value) => value instanceof User,
      id: (user) => user.id,
      load: async (id) => (names.has(id) ? new User(id, names.get(id)) : null),
    }),
    defineSerializer({
      name: 'URL',
      test: (value) => value instanceof URL,
      serialize: String,
      deserialize: (text) => new URL(text),
    }),
  ];
  const seen = [];
  const greet = defineJob({
    name: 'Greet',
    discardOn: ['RECORD_GONE'],
    perform: (p) => seen.push(p),
  });
  const jobs = openJobs({ jobs: [greet], serializers });
  await jobs.enqueue(greet, { users: new Set([new User(1n, 'old')]), url: new URL('http://x/') });
  await jobs.enqueue(greet, [new User(2n, 'gone')]);
  const outcomes = await outcomesOf(jobs, 2, { concurrency: 1 });
  expect(seen).toEqual([{ users: new Set([new User(1n, 'renamed')]), url: new URL('http://x/') }]);
  expect(outcomes[1]).toMatchObject({ type: 'discard', error: { code: 'RECORD_GONE' } });
});

test('ambient values reach the job and its successors, and no other job', async () => {
  const locale = new AsyncLocalStorage();
  const seen = [];
  const note = defineJob({
    name: 'Note',
    async perform(label, { jobs }) {
      seen.push([label, locale.getStore()]);
      if (label === 'first') await jobs.enqueue(note, 'successor');
    },
  });
  const jobs = openJobs({ jobs: [note], ambient: { locale } });
  await locale.run('lt', () => jobs.enqueue(note, 'first'));
  await jobs.enqueue(note, 'plain');
  await locale.run('of the worker', () => outcomesOf(jobs, 3, { concurrency: 1 }));
  expect(seen).toEqual([
    ['first', 'lt'],
    ['plain', undefined],
    ['successor', 'lt'],
  ]);
});
