import { type Backfill, defineBackfill } from '@sluiceway/backfill';
import type { Order } from './shop.js';

const VAT_PERCENT: Record<string, number> = { DE: 19, FR: 20, LT: 21 };

function toCents(amount: string): number {
  if (!/^\d+\.\d\d$/.test(amount)) throw new Error(`"${amount}" is not an amount`);
  return Number(amount.replace('.', ''));
}

/** Gives every old order an invoice. `invoices` has no unique key, so a repeat would show. */
export function issueInvoices(db: string): Backfill<Order, undefined> {
  return defineBackfill<Order>({
    name: 'issue-invoices',
    db,
    source: { table: 'orders' },
    batchSize: 500,
    rowsPerSecond: 20_000,
    async processBatch(orders, { loadRelated, insert }) {
      const customers = await loadRelated(orders, {
        table: 'customers',
        on: { id: 'customer_id' },
      });
      const invoices = orders.map((order) => {
        const net = toCents(order.amount);
        const percent = VAT_PERCENT[customers.first(order)?.country] ?? 0;
        return { order_id: order.id, net_cents: net, vat_cents: Math.round((net * percent) / 100) };
      });
      await insert('invoices', invoices);
    },
    onComplete: ({ processed }) => console.log(`All ${processed} orders have an invoice.`),
  });
}
