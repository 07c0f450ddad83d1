import type Pg from 'pg';

const BEGINS = /^(begin|start transaction)\b/;

/** Makes every statement part of a read-only transaction, and leaves nothing set in the session. */
function guardEachTransaction(client: Pg.ClientBase): void {
  const query = client.query.bind(client) as (text: string, values?: unknown) => Promise<unknown>;
  client.query = (async (text: string, values?: unknown): Promise<unknown> => {
    if (client.getTransactionStatus() !== 'I') return query(text, values);
    if (BEGINS.test(text)) return query(text).then(() => query('set transaction read only'));
    await query('begin read only');
    return query(text, values).finally(() => query('rollback').catch(() => {}));
  }) as Pg.ClientBase['query'];
}

/**
 * A pooler such as PgBouncer lends one session to many clients, so a setting left in it would stop
 * the application's own writes. It gives itself away by making up the process id that it announces.
 */
export async function refuseWrites(client: Pg.ClientBase): Promise<void> {
  const { rowCount } = await client.query(
    `select set_config('default_transaction_read_only', 'on', false) where pg_backend_pid() = $1`,
    [(client as { processID?: number }).processID],
  );
  if (rowCount === 0) guardEachTransaction(client);
}
