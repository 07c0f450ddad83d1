import { eventually, hasPrograms, type SqlServer, startMariadb } from '@sluiceway/harness';
import { MysqlDialect } from 'kysely';
import { createPool } from 'mysql2';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { activeConnections, createHealthMonitor, replicaLag } from '../src/index.js';
import type { Context } from './suites/context.js';
import { describeDialect, withPlugins } from './suites/index.js';
import { describeServer } from './suites/server.js';

describe.runIf(hasPrograms('mariadbd'))('MariaDB', () => {
  let server: SqlServer;
  let url: string;
  beforeAll(async () => {
    server = await startMariadb(['--max-allowed-packet=1M']);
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
      `change master to master_host = '127.0.0.1', master_port = ${server.port}`,
    );
    const monitor = createHealthMonitor({ signals: [replicaLag({ replicas: [url], max: '1s' })] });
    expect(await monitor.check()).toMatchObject({
      broken: false,
      detail: expect.stringContaining('is not replicating'),
    });
  });
});
