import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '@sluiceway/harness';
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { expandErb } from '../src/commands/work/erb.js';
import { resolveWorkSettings } from '../src/commands/work/work-settings.js';

const SIDEKIQ = `---
# <%= anything.in_a_comment %>
:verbose: yes
:concurrency: <%= ENV.fetch("SIDEKIQ_CONCURRENCY") { 5 } %>
:timeout: 8
:max_retries: 3
:queues:
  - [critical, 3]
  - mailers,2
  - :default
production:
  :concurrency: 20
  :queues:
    - žemas
`;

function settingsOf(content, flags = {}, name = 'sidekiq.yml') {
  const config = join(tempDir(), name);
  writeFileSync(config, content);
  return resolveWorkSettings({ require: 'jobs.ts', environment: 'development', config, ...flags });
}

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

test("reads Sidekiq's file: colons, weights and look-ups", () => {
  vi.stubEnv('SIDEKIQ_CONCURRENCY', '7');
  const queues = [
    { name: 'critical', weight: 3 },
    { name: 'mailers', weight: 2 },
    { name: 'default' },
  ];
  expect(settingsOf(SIDEKIQ)).toMatchObject({
    verbose: true,
    timeoutMs: 8000,
    retry: 3,
    pools: [{ queues, concurrency: 7 }],
  });
});

test("flags beat the environment's section, which beats the top level", () => {
  expect(settingsOf(SIDEKIQ, { environment: 'production' }).pools).toEqual([
    { queues: [{ name: 'žemas' }], concurrency: 20 },
  ]);
  expect(
    settingsOf(SIDEKIQ, { environment: 'production', concurrency: 2, queue: ['x'] }).pools,
  ).toEqual([{ queues: [{ name: 'x' }], concurrency: 2 }]);
});

test.each([
  ['a byte-order mark', `\ufeff${SIDEKIQ}`],
  ['Windows line ends', SIDEKIQ.replaceAll('\n', '\r\n')],
  ['old Mac line ends', SIDEKIQ.replaceAll('\n', '\r')],
  ['UTF-16', Buffer.from(`\ufeff${SIDEKIQ}`, 'utf16le')],
  ['no-break spaces', SIDEKIQ.replaceAll('  ', '\u00a0\u00a0')],
])('reads a file with %s the same', (_, content) => {
  const flags = { environment: 'production' };
  expect(settingsOf(content, flags)).toEqual(settingsOf(SIDEKIQ, flags));
});

test('a number in quotes is still a number', () => {
  const { limits, pools } = settingsOf('concurrency: "3"\nlimits:\n  slow: "2"');
  expect([pools[0].concurrency, limits]).toEqual([3, { slow: 2 }]);
});

test('capsules and pools each get their queues and concurrency', () => {
  const pool = ':\n  serial:\n    queues: [serial]\n    concurrency: 1\n';
  const serial = { queues: [{ name: 'serial' }], concurrency: 1 };
  expect(settingsOf(`pools${pool}`).pools).toEqual([serial]);
  expect(settingsOf(`:capsules${pool}`).pools).toEqual([{ queues: ['default'] }, serial]);
});

test('a setting that only Ruby uses gets a notice, and a typo in our own file is refused', () => {
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  settingsOf(':pidfile: tmp/pid');
  expect(write.mock.calls.join()).toContain('"pidfile" has no effect');
  expect(() => settingsOf('limit:\n  slow: 1', {}, 'sluiceway.yml')).toThrow(
    '"limit" is not a setting',
  );
});

test.each([
  ['a: 1\n<% if Rails.env.production? %>', 'line 2: "<% if Rails.env.production? %>" is Ruby'],
  [':concurrency: <%= ENV.fetch("NOT_SET") %>', 'line 1: "NOT_SET" is not set'],
  [':concurrency: many', 'concurrency is "many"'],
  [':queues:\n\t- a', 'line 2'],
  [Buffer.from(':tag: é', 'latin1'), 'save it as UTF-8'],
])('refuses a file that it cannot read exactly: %#', (content, message) => {
  expect(() => settingsOf(content)).toThrow(message);
});

test.each([
  ["ENV['SET']", '12'],
  ['ENV["UNSET"]', ''],
  ["ENV['UNSET'] || 5", '5'],
  ["ENV['UNSET'] || ENV['SET'] || 5", '12'],
  ["(ENV['UNSET'] || '7').to_i", '7'],
  ["ENV['UNSET']&.to_i || 4", '4'],
  ["ENV.fetch('UNSET', 1_000).to_i", '1000'],
  ["Integer(ENV.fetch('SET', 5))", '12'],
])('%s gives %j', (code, value) => {
  expect(expandErb(`<%= ${code} %>`, 'file', { SET: '12' })).toBe(value);
});

test("a variable's value is never itself read as Ruby", () => {
  fc.assert(
    fc.property(fc.string(), (text) => {
      const value = `<%= ${text} %>$&`;
      expect(expandErb("x: <%= ENV['V'] %>", 'file', { V: value })).toBe(`x: ${value}`);
    }),
  );
});
