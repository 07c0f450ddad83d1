import { eventually, hasMysql, realMysqld, type SqlServer, startMysql } from '@sluiceway/harness';
import { MysqlDialect } from 'kysely';
import { createPool } from 'mysql2';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import {
  activeConnections,
  createHealthMonitor,
  isTransientSqlError,
  replicaLag,
} from '../src/index.js';
import { type Context, open } from './suites/context.js';
import { describeDialect, withPlugins } from './suites/index.js';
import { describeServer } from './suites/server.js';

describe.runIf(hasMysql())('MariaDB or MySQL', () => {
  let server: SqlServer;
  let url: string;
  beforeAll(async () => {
    server = await startMysql(['--max-allowed-packet=1M']);
    url = await server.createDatabase();
  });
  afterAll(() => server.stop());

  const context: Context = {
    dialect: 'mysql',
    url: () => url,
    otherUrl: () => server.createDatabase(),
    carelessApp() {
      const pool = createPool({ uri: url, decimalNumbers: true, timezone: '+05:00' });
      pool.on('connection', (connection) =>
        connection.query("set time_zone = '-07:00', sql_mode = ''"),
      );
      return withPlugins(new MysqlDialect({ pool }));
    },
  };

  describeDialect(context);
  describeServer(context, () => server);

  const connectAs = (user: string, query = '') =>
    open(context, url.replace('root@', `${user}:hunter2@`) + query)
      .connect()
      .catch((error) => error);

  test('a locked account is a refusal, which is not tried again', async () => {
    await server.query(url, "create user locked identified by 'hunter2' account lock");
    const error = await connectAs('locked', '?allowPublicKeyRetrieval=true');
    expect(error).toMatchObject({
      code: 'DATABASE_REFUSED',
      message: expect.stringContaining('is locked'),
    });
    expect(isTransientSqlError(error)).toBe(false);
  });

  test.runIf(realMysqld)('a password without TLS is refused with a fix that works', async () => {
    await server.query(url, "create user app identified by 'hunter2'; grant all on *.* to app");
    const error = await connectAs('app');
    expect(error.code).toBe('DATABASE_REFUSED');
    expect(await connectAs('app', error.message.split(' ').at(-1))).not.toBeInstanceOf(Error);
  });

  test('an idle event scheduler is no active connection', async () => {
    await server.query(url, 'set global event_scheduler = on');
    const signal = activeConnections({ db: url, max: 0 });
    await eventually(async () =>
      JSON.stringify(await server.query(url, 'show processlist')).includes('empty queue'),
    );
    await eventually(async () =>
      expect(await signal.read(AbortSignal.any([]))).toMatchObject({ value: 0 }),
    );
  });

  test('a replica that has stopped is unhealthy', async () => {
    await server.query(
      url,
      realMysqld === undefined
        ? `change master to master_host = '127.0.0.1', master_port = ${server.port}`
        : `change replication source to source_host = '127.0.0.1', source_port = ${server.port}`,
    );
    const monitor = createHealthMonitor({ signals: [replicaLag({ replicas: [url], max: '1s' })] });
    expect(await monitor.check()).toMatchObject({
      broken: false,
      detail: expect.stringContaining('is not replicating'),
    });
  });
});
