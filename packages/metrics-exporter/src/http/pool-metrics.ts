import { SluicewayError } from '@sluiceway/core';
import { checkName, checkOptions } from '@sluiceway/core/internal';
import { checkPrefix } from '../model/settings.js';
import { MetricSet, REGISTRY_OPTIONS, type RegistryOptions } from '../registry/metric-set.js';

export interface PoolMetricsOptions extends RegistryOptions {
  /** Default `'sluiceway_'`. */
  prefix?: string;
}

interface PoolState {
  connections: number;
  idle: number;
  waiting: number;
  max: number;
}

interface PgPool {
  totalCount: number;
  idleCount: number;
  waitingCount: number;
  options: { max: number };
}

// mysql2 has no public way to ask.
interface MysqlPool {
  _allConnections: { length: number };
  _freeConnections: { length: number };
  _connectionQueue: { length: number };
  config: { connectionLimit: number };
}

const OWNER = 'watchPools';

const GAUGES: [name: string, help: string, read: (state: PoolState) => number][] = [
  ['connections', 'Open connections.', ({ connections }) => connections],
  ['busy_connections', 'Connections in use.', ({ connections, idle }) => connections - idle],
  ['idle_connections', 'Connections not in use.', ({ idle }) => idle],
  ['max_connections', 'The most connections allowed.', ({ max }) => max],
  ['waiting_callers', 'Callers waiting for a connection.', ({ waiting }) => waiting],
];

function readerOf(name: string, pool: object | undefined): () => PoolState {
  const pg = pool as PgPool | undefined;
  if (typeof pg?.totalCount === 'number') {
    return () => ({
      connections: pg.totalCount,
      idle: pg.idleCount,
      waiting: pg.waitingCount,
      max: pg.options.max,
    });
  }
  // The promise API's pool wraps the other.
  const mysql = ((pool as { pool?: object })?.pool ?? pool) as MysqlPool | undefined;
  if (mysql?._allConnections === undefined) {
    throw new SluicewayError('SETTING_INVALID', `${OWNER}: ${name} is no pool of pg or mysql2.`);
  }
  return () => ({
    connections: mysql._allConnections.length,
    idle: mysql._freeConnections.length,
    waiting: mysql._connectionQueue.length,
    max: mysql.config.connectionLimit,
  });
}

/** Gauges for pg and mysql2 pools, by name, read at each scrape. Returns the function that stops. */
export function watchPools(
  pools: Record<string, object>,
  options: PoolMetricsOptions = {},
): () => void {
  checkOptions(options, OWNER, ['prefix', ...REGISTRY_OPTIONS]);
  const prefix = `${checkPrefix(options.prefix ?? 'sluiceway_', `${OWNER}: prefix`)}sql_pool_`;
  const readers = Object.entries(pools).map(([name, pool]) => ({
    name: checkName(name, `${OWNER}: a name`),
    read: readerOf(name, pool),
  }));
  const set = new MetricSet(options, OWNER, `${prefix}dropped_samples_total`);
  for (const [name, help, pick] of GAUGES) {
    set.add(
      prefix + name,
      { type: 'gauge', help },
      {
        refresh(metric): void {
          for (const { name: pool, read } of readers) metric.set(pick(read()), { pool });
        },
      },
    );
  }
  return () => set.unregister();
}
