import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createLogger } from '@sluiceway/core';
import { eventually } from '@sluiceway/harness';
import { expect, onTestFinished, test } from 'vitest';
import { createAcquisitionsApi } from '../src/index.js';
import { OLD_USERS, scenes, sqlite, USERS, useRedis } from './fixtures/scene.js';

const scene = scenes(useRedis(), sqlite);
const TOKEN = 'a-token-of-acme-0123';
const ann = { model: 'users', values: { id: 'ann/1', name: 'Ann' } };
const item = (id: string, values = {}) => ({
  model: 'items',
  values: { id, user_id: 'ann/1', kind: 'k', ...values },
});
const ANN = '/subjects/ann%2F1';

async function setUp() {
  const made = await scene(
    `${USERS} create table kinds (id ID, label text);
     create table items (id ID, user_id integer not null references users, kind integer not null references kinds, price integer, picture blob);
     create table diary (user_id integer not null references users, body text);
     create table posts (id ID, author integer references users);`,
    '',
    OLD_USERS,
  );
  const definition = { include: ['posts'], models: { diary: { consent: 'diary' } } };
  const merge = made.open(definition, { name: 'acme', source: undefined, pushed: true });
  await merge.prepare();
  await made.open().prepare();
  const api = createAcquisitionsApi({
    ledger: made.ledger,
    tokens: { acme: ['the-older-token-0123', TOKEN], north: 'a-token-of-north-0123' },
    basePath: '/v1',
    maxRecords: 10,
    maxBodyBytes: 2_000,
    logger: createLogger('silent'),
  });
  const server = createServer(api.listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => {
    server.close();
    return api.close();
  });
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const call = async (path: string, body?: unknown, token = TOKEN) => {
    const response = await fetch(`${origin}/v1${path}`, {
      method: body === undefined ? 'GET' : 'POST',
      headers: { authorization: `Bearer ${token}` },
      body: typeof body === 'string' ? body : JSON.stringify(body),
    });
    return { status: response.status, ...((await response.json()) as any) };
  };
  return { ...made, merge, api, call };
}

test("goes from the HTTP API to the target's rows, with each batch sent twice", async () => {
  const { target, merge, call, work } = await setUp();
  const records = [
    ann,
    item('i1', { price: '9007199254740993', picture: { bytes: 'AP8=' } }),
    { model: 'diary', id: 'd', values: { user_id: 'ann/1', body: 'x' } },
  ];
  const common = [
    { model: 'kinds', values: { id: 'k', label: 'Vinyl' } },
    { model: 'posts', values: { id: 1, author: 'ann/1' } },
  ];
  for (let round = 0; round < 2; round++) {
    expect(await call('/records', { records: common })).toEqual({
      status: 200,
      accepted: 2,
      errors: [],
    });
    expect(await call(`${ANN}/records`, { records })).toEqual({
      status: 200,
      accepted: 3,
      errors: [],
    });
    expect(await call(`${ANN}/seal`, { consents: [], records: 3 })).toMatchObject({
      status: 202,
      id: 'ann/1',
    });
  }
  expect(await call(`${ANN}/records`, { records: [item('late')] })).toMatchObject({
    status: 409,
    error: { code: 'SUBJECT_SEALED' },
  });
  await work(merge);
  await eventually(async () => (await call(ANN)).state === 'completed');
  expect(
    await target.rows(
      'select name, label, price, picture from items join users u on u.id = user_id join kinds k on k.id = kind',
    ),
  ).toEqual(['Ann|Vinyl|9007199254740993|00ff']);
  await eventually(async () => (await target.rows('select author from posts'))[0] === '4');
  expect(await target.rows('select * from diary')).toEqual([]);
  expect((await call(ANN)).models).toContainEqual({
    model: 'diary',
    total: 1,
    moved: 0,
    waiting: 0,
    setAside: 0,
  });

  await call(`${ANN}/records`, { records: [item('late')] });
  await call(`${ANN}/seal`, { consents: ['diary'] });
  await eventually(async () => (await call(ANN)).state === 'completed');
  expect(await target.rows('select count(*), (select body from diary) from items')).toEqual([
    '2|x',
  ]);
  expect(await merge.verify()).toMatchObject({ faults: [], drift: [], subjects: 1 });
});

test('answers with an error for each bad record, and stores the others', async () => {
  const { call } = await setUp();
  await call('/subjects/bob/records', { records: [item('his', { user_id: 'bob' })] });
  const records = [
    item('good'),
    { model: 'nope', values: {} },
    item('a', { colour: 'red' }),
    item('b', { price: 0.1 }),
    item('c', { kind: null }),
    item('d', { user_id: 'bob' }),
    item('e', { price: '1e400' }),
    { model: 'diary', values: { user_id: 'ann/1' } },
    item('his'),
    7,
  ];
  const { accepted, errors } = await call(`${ANN}/records`, { records });
  const causes = [
    /no model "nope"/,
    /no column "colour"/,
    /"price" is 0.1/,
    /"kind" is required/,
    /subject "bob"/,
    /cannot hold/,
    /"id"/,
    /another subject/,
    /must be/,
  ];
  expect(errors).toEqual(
    causes.map((cause, n) => ({ index: n + 1, message: expect.stringMatching(cause) })),
  );
  expect(accepted).toBe(1);
  expect(await call(`${ANN}/seal`, {})).toMatchObject({
    status: 422,
    error: { message: expect.stringContaining('own "users" record') },
  });
  await call(`${ANN}/records`, { records: [ann] });
  expect(await call(`${ANN}/seal`, { records: 3 })).toMatchObject({
    status: 422,
    error: { message: 'The subject has 2 records, not 3.' },
  });
});

test('refuses a wrong token, a malformed body and what is over the limits', async () => {
  const { api, call, ledger } = await setUp();
  const statuses = [
    await call(ANN, undefined, 'not-the-token-at-all'),
    await call(ANN, undefined, 'a-token-of-north-0123'),
    await call(`${ANN}/records`, '{'),
    await call(`${ANN}/records`, { record: [] }),
    await call(`${ANN}/seal`, { consents: 'all' }),
    await call(`/subjects/${'x'.repeat(300)}`),
    await call(`${ANN}/records`),
    await call(`${ANN}/records`, { records: Array(11).fill(ann) }),
    await call(`${ANN}/records`, { records: ['x'.repeat(3_000)] }),
    await call(ANN, undefined, 'the-older-token-0123'),
  ].map(({ status }) => status);
  expect(statuses).toEqual([401, 403, 400, 400, 400, 400, 405, 413, 413, 200]);
  expect((await api.fetch(new Request('http://localhost/elsewhere'))).status).toBe(404);
  expect(() => createAcquisitionsApi({ ledger })).toThrow(/either tokens or authenticate/);
  expect(() => createAcquisitionsApi({ ledger, tokens: { acme: 'short' } })).toThrow(/16 or more/);
});

test('describes its models, and every operation in OpenAPI', async () => {
  const { call } = await setUp();
  const items = (await call('/models')).models.find(({ name }: any) => name === 'items');
  expect(items.columns).toContainEqual({
    name: 'kind',
    type: 'INTEGER',
    required: true,
    refersTo: ['kinds'],
  });
  const document = await call('/openapi.json', undefined, 'none');
  for (const [, name] of JSON.stringify(document).matchAll(/#\/components\/schemas\/(\w+)/g)) {
    expect(document.components.schemas).toHaveProperty(name!);
  }
  expect(Object.keys(document.paths)).toHaveLength(5);
  for (const [path, { get, post }] of Object.entries<any>(document.paths)) {
    const { status } = await call(
      path.replace('{id}', '1'),
      post && (path.endsWith('seal') ? {} : { records: [] }),
    );
    expect((get ?? post).responses).toHaveProperty(String(status));
  }
});
