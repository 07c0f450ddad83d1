import { hasMysql, type SqlServer, startMysql } from '@sluiceway/harness';
import { sql } from 'kysely';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { logger, setUp } from './helpers.js';
import { describeDatabase } from './suites/database.js';

describe.runIf(hasMysql())('MariaDB or MySQL', () => {
  let server: SqlServer;
  let url: string;
  beforeAll(async () => {
    server = await startMysql();
    url = await server.createDatabase();
  });
  afterAll(() => server.stop());

  describeDatabase('mysql', () => url);

  test('keeps the cursor when the transaction was rolled back unnoticed, as by a caught deadlock', async () => {
    const { define, addOne, counts } = await setUp(20, url);
    let calls = 0;
    await define({
      async processBatch(rows: any[], context: any) {
        await addOne(rows, context);
        if (++calls === 1) await sql`rollback`.execute(context.trx);
      },
    }).run({ logger });
    expect(await counts()).toEqual({ 1: 20 });
  });
});
