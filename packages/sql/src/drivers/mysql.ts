import type { Socket } from 'node:net';
import { type Dialect, MysqlDialect, type MysqlPool } from 'kysely';
import { connectionError, type DriverSettings, loadDriver } from './driver-settings.js';

// The driver escapes text with backslashes, so the server must read them as escapes.
const ALLOW_ESCAPES = `set sql_mode = trim(both ',' from replace(
  concat(',', @@sql_mode, ','), ',NO_BACKSLASH_ESCAPES,', ','))`;

const socketOf = (connection: unknown): Socket => (connection as { stream: Socket }).stream;

async function openPool(settings: DriverSettings): Promise<MysqlPool> {
  const mysql = await loadDriver('mysql2', () => import('mysql2'));
  const pool = mysql.createPool({
    uri: settings.target,
    connectionLimit: settings.poolSize,
    connectTimeout: settings.connectTimeoutMs,
    // Integers that a number cannot hold come as text instead of being rounded.
    supportBigNumbers: true,
  });
  pool.on('connection', (connection) => {
    const setUp = [ALLOW_ESCAPES];
    if (settings.readOnly) setUp.push('set session transaction read only');
    connection.on('error', () => {});
    for (const statement of setUp) {
      connection.query(statement, (error) => error && connection.destroy());
    }
  });
  // Idle connections do not keep the process alive.
  pool.on('acquire', (connection) => socketOf(connection).ref());
  pool.on('release', (connection) => socketOf(connection).unref());
  return {
    getConnection: (callback) =>
      pool.getConnection((error, connection) =>
        callback(error && connectionError(settings.label, error), connection as never),
      ),
    end(callback): void {
      // The sockets no longer hold the process, which must live to hear them close.
      const alive = setTimeout(() => callback(undefined), settings.connectTimeoutMs);
      pool.end(() => {
        clearTimeout(alive);
        callback(undefined);
      });
    },
  };
}

export function mysqlDialect(settings: DriverSettings): Dialect {
  return new MysqlDialect({ pool: () => openPool(settings) });
}
