import { type Dialect, PostgresDialect, type PostgresPool } from 'kysely';
import { connectionError, type DriverSettings, loadDriver } from './driver-settings.js';
import { allowCopy } from './postgres-copy.js';
import { refuseWrites } from './postgres-read-only.js';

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
  const pool = new pg.Pool({
    Client,
    max: settings.poolSize,
    allowExitOnIdle: true,
    onConnect: settings.readOnly ? refuseWrites : undefined,
  });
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
  return new PostgresDialect({ pool: () => openPool(settings) });
}
