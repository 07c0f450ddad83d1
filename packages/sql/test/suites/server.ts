import { deferred, eventually, freePort, type SqlServer } from '@sluiceway/harness';
import { sql } from 'kysely';
import { describe, expect, test } from 'vitest';
import {
  activeConnections,
  classifySqlError,
  createHealthMonitor,
  insertRows,
  isTransientSqlError,
  replicaLag,
} from '../../src/index.js';
import { type Context, makeTable, open } from './context.js';

/** What must hold on PostgreSQL and MySQL. */
export function describeServer(context: Context, server: () => SqlServer) {
  describe('a server', () => {
    test('is named without the password when it cannot be used', async () => {
      const port = await freePort();
      const connect = (url: string) =>
        open(context, url)
          .connect()
          .catch((error) => error);
      const away = await connect(`${context.dialect}://user:hunter2@127.0.0.1:${port}/db`);
      expect(away.code).toBe('DATABASE_UNREACHABLE');
      expect(away.message).toContain(`127.0.0.1:${port}`);
      const refused = await connect(context.url().replace(/\/\/\w+@/, '//nobody:hunter2@'));
      expect(refused.code).toBe('DATABASE_REFUSED');
      expect(away.stack + refused.stack).not.toContain('hunter2');
      expect((await connect(server().url('missing'))).code).toBe('DATABASE_NOT_FOUND');
    });

    test('calls a deadlock transient', async () => {
      const { db, name, table } = await makeTable(context, 'id int primary key, n int');
      await insertRows(db, table, [{ id: 0 }, { id: 1 }]);
      const locked = [deferred(), deferred()];
      const cross = (id: number) =>
        db.transaction().execute(async (trx) => {
          await trx.updateTable(name).set({ n: 1 }).where('id', '=', id).execute();
          locked[id]!.resolve();
          await locked[1 - id]!.promise;
          await trx
            .updateTable(name)
            .set({ n: 1 })
            .where('id', '=', 1 - id)
            .execute();
        });
      expect(await Promise.all([cross(0), cross(1)]).catch(classifySqlError)).toBe('contention');
    });

    test('is unhealthy while too many connections are active', async () => {
      const { db, exec } = await makeTable(context, 'id int primary key');
      const signals = [activeConnections({ db: context.url(), max: 0 })];
      const monitor = createHealthMonitor({ signals, interval: 0 });
      let blocked: unknown;
      await db.transaction().execute(async (trx) => {
        const { rows } = await exec("select '$t' as name");
        await trx.insertInto(rows[0].name).values({ id: 1 }).execute();
        blocked = exec('insert into $t values (1)').catch(() => {});
        await eventually(async () =>
          expect(await monitor.check()).toMatchObject({ value: 1, broken: false }),
        );
      });
      await blocked;
      await eventually(async () => (await monitor.check()) === undefined);
    });

    test('that is no replica breaks the lag signal, until it leaves the list', async () => {
      let replicas = [context.url()];
      const signals = [replicaLag({ replicas: () => replicas, max: '1s' })];
      const monitor = createHealthMonitor({ signals, interval: 0 });
      expect(await monitor.check()).toMatchObject({
        broken: true,
        detail: expect.stringContaining('is not a replica'),
      });
      replicas = [];
      expect(await monitor.check()).toBeUndefined();
    });

    test('can restart under an open pool', async () => {
      const db = open(context);
      await Promise.all([db.connect(), db.connect()]);
      const cut = db.kysely.transaction().execute(async (trx) => {
        await server().stop();
        await sql`select 1`.execute(trx);
      });
      expect(await cut.catch(isTransientSqlError)).toBe(true);
      await server().start();
      await db.connect();
    });
  });
}
