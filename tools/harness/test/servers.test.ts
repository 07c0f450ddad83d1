import { connect } from 'node:net';
import {
  eventually,
  hasMysql,
  spawnScript,
  startMysql,
  startPostgres,
  startRedis,
} from '@sluiceway/harness';
import { expect, test } from 'vitest';

const refuses = (port) =>
  new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1');
    socket.on('error', () => resolve(true)).on('connect', () => resolve(!socket.destroy()));
  });

test('Redis comes back on its port with its append-only file', async () => {
  const server = await startRedis(['--appendonly', 'yes']);
  await server.client.set('kept', 'yes');
  await server.kill();
  await server.start();
  expect(await server.client.get('kept')).toBe('yes');
  await server.stop();
});

test('a server ends when the process that started it is killed', async () => {
  const child = await spawnScript(new URL('fixtures/start-redis.ts', import.meta.url));
  const port = Number(await child.line(/^\d+$/));
  expect(await refuses(port)).toBe(false);
  await child.kill();
  await eventually(() => refuses(port));
});

test('a PostgreSQL replica follows its primary', async () => {
  const primary = await startPostgres();
  const replica = await startPostgres({ replicaOf: primary });
  await primary.query(await primary.createDatabase('app'), 'create table t as select 1 as n');
  await eventually(async () =>
    expect(await replica.query(replica.url('app'), 'select n from t')).toEqual([{ n: 1 }]),
  );
  await Promise.all([primary.stop(), replica.stop()]);
});

test.runIf(hasMysql())('MariaDB gives the rows of the last statement', async () => {
  const server = await startMysql();
  const url = await server.createDatabase();
  const script = 'create table t (n int); insert into t values (1); select n from t';
  expect(await server.query(url, script)).toEqual([{ n: 1 }]);
  await server.stop();
});
