import { expect, test } from 'vitest';
import { loadDriver } from '../src/drivers/driver-settings.js';
import { openDatabase } from '../src/index.js';

test.each([
  'oracle://user:hunter2@127.0.0.1/db',
  'postgres://user:hunter2#@127.0.0.1/db',
  'postgres://user:12/hunter2@127.0.0.1/db',
  'postgres://user:a@b/hunter2@127.0.0.1/db',
  'mysql://user:hunter2@127.0.0.1',
  'mysql://user:hunter2@127.0.0.1/db?ssl-mode=REQUIRED',
  'sqlite:',
  { password: 'hunter2' },
  undefined,
])('refuses %j without showing a password', (source: any) => {
  expect(() => openDatabase(source)).toThrow(
    expect.objectContaining({
      code: 'SETTING_INVALID',
      message: expect.not.stringContaining('hunter2'),
    }),
  );
});

test('labels a server by host, port and database', () => {
  expect(openDatabase('postgresql://user:hunter2@127.0.0.1/shop?password=x').label).toBe(
    'postgres://127.0.0.1:5432/shop',
  );
});

test('names the command that installs a missing driver', async () => {
  const name = 'a-driver-that-is-absent';
  await expect(loadDriver(name, () => import(name))).rejects.toThrow(`npm install ${name}`);
});
