import { insertRows, type SqlHandle } from '@sluiceway/sql';
import { sql } from 'kysely';

export interface Order {
  id: number;
  customer_id: number;
  /** As the old checkout stored it: `12.50`. */
  amount: string;
}

const CUSTOMERS = 500;
const COUNTRIES = ['DE', 'FR', 'LT'];

/** A shop with `orders` orders, of which two have an amount that nobody can read. */
export async function createShop(db: SqlHandle, orders: number): Promise<void> {
  await sql`create table customers (id integer primary key, country text not null)`.execute(db);
  await sql`create table orders (
    id integer primary key, customer_id integer not null, amount text not null)`.execute(db);
  await sql`create table invoices (
    order_id integer not null, net_cents integer not null, vat_cents integer not null)`.execute(db);
  const customers = Array.from({ length: CUSTOMERS }, (_, id) => ({
    id,
    country: COUNTRIES[id % COUNTRIES.length],
  }));
  const rows = Array.from(
    { length: orders },
    (_, id): Order => ({
      id,
      customer_id: id % CUSTOMERS,
      amount: id === 1234 || id === 15_000 ? 'ask Accounts' : `${id % 90}.50`,
    }),
  );
  await db.transaction().execute(async (trx) => {
    await insertRows(trx, 'customers', customers);
    await insertRows(trx, 'orders', rows);
  });
}
