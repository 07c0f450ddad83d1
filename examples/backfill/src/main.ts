import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { BackfillStatus } from '@sluiceway/backfill';
import { openDatabase } from '@sluiceway/sql';
import { sql } from 'kysely';
import { issueInvoices } from './issue-invoices.js';
import { createShop } from './shop.js';

const folder = mkdtempSync(join(tmpdir(), 'backfill-example-'));
const url = `sqlite:${join(folder, 'shop.db')}`;
const shop = openDatabase(url, { create: true });
const backfill = issueInvoices(url);

function show({ state, processed, failed, total }: BackfillStatus): void {
  console.log(`  ${state}: ${processed} of about ${total} orders, ${failed} set aside`);
}

try {
  await createShop(shop.kysely, 20_000);
  console.log(
    `A dry run took ${(await backfill.dryRun()).rows.length} orders and rolled them back.`,
  );

  console.log('Running, until a deploy interrupts:');
  const deploy = new AbortController();
  const onProgress = ({ processed }: BackfillStatus): void =>
    void (processed > 0 && deploy.abort());
  show(await backfill.run({ signal: deploy.signal, onProgress }));

  console.log('Carrying on from the cursor:');
  show(await backfill.run());
  for (const { key, error } of await backfill.admin.failedRows(backfill.name)) {
    console.log(`  ${key}: ${error}`);
  }

  console.log('Mending those orders, and retrying them:');
  await sql`update orders set amount = '10.00' where amount = 'ask Accounts'`.execute(shop.kysely);
  show(await backfill.run());
  await backfill.assertFinished();

  const { rows } = await sql<{ invoices: number; orders: number }>`
    select count(*) as invoices, count(distinct order_id) as orders from invoices`.execute(
    shop.kysely,
  );
  console.log(`${rows[0]?.invoices} invoices for ${rows[0]?.orders} orders.`);
} finally {
  await backfill.close();
  await shop.close();
  rmSync(folder, { recursive: true });
}
