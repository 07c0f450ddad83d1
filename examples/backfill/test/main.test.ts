import { spawnScript } from '@sluiceway/harness';
import { expect, test } from 'vitest';

test('gives each order one invoice, across an interruption and two bad rows', async () => {
  const child = await spawnScript(new URL('../src/main.ts', import.meta.url));
  const { code, stdout } = await child.exited;
  expect(stdout).toContain('failed: 19998 of about 20000 orders, 2 set aside');
  expect(stdout).toContain('id=1234: "ask Accounts" is not an amount');
  expect(stdout).toContain('All 20000 orders have an invoice.');
  expect(stdout).toContain('20000 invoices for 20000 orders.');
  expect(code).toBe(0);
});
