import { CompiledQuery, type Dialect, PostgresDialect, type PostgresPool } from 'kysely';
import { connectionError, type DriverSettings, loadDriver } from './driver-settings.js';
import { allowCopy } from './postgres-copy.js';

const ignore = (): void => {};

async function openPool(settings: DriverSettings): Promise<PostgresPool> {
  const pg = await loadDriver('pg', () => import('pg'));
  // The pool's own timeout would also fail callers who merely wait their turn.
  class Client extends pg.Client {
    constructor() {
      super({
        connectionString: settings.target,
        connectionTimeoutMillis: settings.connectTimeoutMs,
        fallback_application_name: 'sluiceway',
        keepAlive: true,
        keepAliveInitialDelayMillis: 10_000,
      });
      // A lost connection fails its next query; unheard, the event would end the process.
      this.on('error', ignore);
      allowCopy(pg, this);
    }
  }
  const pool = new pg.Pool({ Client, max: settings.poolSize, allowExitOnIdle: true });
  pool.on('error', ignore);
  return {
    connect: () =>
      pool.connect().catch((error: unknown) => {
        throw connectionError(settings.label, error);
      }),
    end: () => pool.end(),
  } as PostgresPool;
}

export function postgresDialect(settings: DriverSettings): Dialect {
  return new PostgresDialect({
    pool: () => openPool(settings),
    async onCreateConnection(connection): Promise<void> {
      if (!settings.readOnly) return;
      // Failing here would leak the connection; a lost one fails the caller's query instead.
      await connection
        .executeQuery(CompiledQuery.raw('set default_transaction_read_only = on'))
        .catch(ignore);
    },
  });
}
