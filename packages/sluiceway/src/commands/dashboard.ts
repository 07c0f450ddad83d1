import { existsSync } from 'node:fs';
import { pause, quote } from '@sluiceway/core/internal';
import { type DashboardOptions, serveDashboard } from '@sluiceway/dashboard';
import { isLoopback } from '@sluiceway/dashboard/internal';
import type { Command } from 'commander';
import { usageError } from '../terminal/exit-status.js';
import { integerFlag, repeatedFlag } from '../terminal/flags.js';
import { untilInterrupted } from '../terminal/interrupt.js';
import { print, printJson } from '../terminal/output.js';
import { DEFAULT_LEDGER } from './merge/flags.js';
import { type OperatorFlags, operatorCommand, withRuntime } from './operator/operate.js';

interface DashboardFlags extends OperatorFlags {
  port?: number;
  host?: string;
  user?: string;
  readOnly?: boolean;
  mask?: string[];
  db?: string;
  ledger?: string;
}

// Not a flag, which every user of the machine could read.
const PASSWORD = 'SLUICEWAY_DASHBOARD_PASSWORD';

function credentialsOf({ user, host }: DashboardFlags): DashboardOptions['credentials'] {
  const password = process.env[PASSWORD];
  if (password) return { username: user ?? 'admin', password };
  if (user !== undefined) throw usageError(`--user needs a password; set ${PASSWORD}.`);
  if (host === undefined || isLoopback(host)) return undefined;
  throw usageError(
    `--host is ${quote(host)}, which others can reach; set ${PASSWORD}, or bind to 127.0.0.1.`,
  );
}

async function serve(flags: DashboardFlags, signal: AbortSignal): Promise<void> {
  const { port, host, readOnly, mask, db: backfillDatabase } = flags;
  const credentials = credentialsOf(flags);
  const hasLocalLedger = existsSync(DEFAULT_LEDGER.replace('sqlite:', ''));
  const mergeLedger = flags.ledger ?? (hasLocalLedger ? DEFAULT_LEDGER : undefined);
  await withRuntime(flags, async ({ redis, engine }) => {
    const { url, close } = await serveDashboard(redis, {
      engine,
      port,
      host,
      credentials,
      readOnly,
      mask,
      backfillDatabase,
      mergeLedger,
    });
    if (flags.json) printJson({ url });
    else print(`The dashboard is at ${url}`);
    await pause(Number.POSITIVE_INFINITY, signal);
    await close();
  });
}

export function register(program: Command): void {
  operatorCommand(program, 'dashboard', "Serves the operator's web page.", [
    'dashboard --port 7575',
    'dashboard --db "$DATABASE_URL" --ledger sqlite:ledger.sqlite --mask password --mask token',
  ])
    .option(
      '--port <n>',
      'the port to listen on; 0 takes a free one (default: 7575)',
      integerFlag(0, 65_535),
    )
    .option(
      '--host <address>',
      `the address to bind; any but loopback needs ${PASSWORD} (default: 127.0.0.1)`,
    )
    .option('--user <name>', `who signs in with ${PASSWORD} (default: admin)`)
    .option('--read-only', 'refuse every change')
    .option(
      '--mask <field>',
      'hide payload fields whose name holds this text; repeatable',
      repeatedFlag,
    )
    .option('--db <url>', 'show the backfills of this database')
    .option(
      '--ledger <url>',
      `show the merges of this ledger (default: ${DEFAULT_LEDGER}, if it exists)`,
    )
    .action((flags: DashboardFlags) => untilInterrupted((signal) => serve(flags, signal)));
}
