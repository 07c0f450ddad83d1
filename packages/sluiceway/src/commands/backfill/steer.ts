import { type BackfillAdmin, type BackfillStatus, openBackfillAdmin } from '@sluiceway/backfill';
import { usageError } from '../../terminal/exit-status.js';
import { notice, printJson } from '../../terminal/output.js';
import { loadBackfill, loadBackfills } from './load-backfills.js';
import { printList, printStatus } from './report.js';

export interface SteerFlags {
  db?: string;
  require?: string;
  json?: boolean;
}

async function using<Result>(
  owner: { admin: BackfillAdmin; close(): Promise<void> },
  work: (admin: BackfillAdmin) => Promise<Result>,
): Promise<Result> {
  try {
    return await work(owner.admin);
  } finally {
    await owner.close();
  }
}

function byUrl({ db = process.env.DATABASE_URL }: SteerFlags): Parameters<typeof using>[0] {
  if (!db)
    throw usageError(
      'No database was named; pass --db URL or --require FILE, or set DATABASE_URL.',
    );
  const admin = openBackfillAdmin(db);
  return { admin, close: admin.close };
}

export async function listBackfills(flags: SteerFlags): Promise<void> {
  const statuses: BackfillStatus[] = [];
  const unstarted: string[] = [];
  if (flags.require === undefined)
    statuses.push(...(await using(byUrl(flags), (admin) => admin.list())));
  for (const backfill of flags.require === undefined ? [] : await loadBackfills(flags.require)) {
    const runs = (await using(backfill, (admin) => admin.list())).filter(
      ({ name }) => name === backfill.name,
    );
    statuses.push(...runs);
    if (runs.length === 0) unstarted.push(backfill.name);
  }
  if (!flags.json) return printList(statuses, unstarted);
  printJson([...statuses, ...unstarted.map((name) => ({ id: name, name, state: 'not-started' }))]);
}

/** Applies `change` to a run and prints the result. */
export async function steer(
  id: string,
  flags: SteerFlags,
  change: (admin: BackfillAdmin) => Promise<BackfillStatus>,
): Promise<void> {
  const owner = flags.require === undefined ? byUrl(flags) : await loadBackfill(flags.require, id);
  await using(owner, async (admin) => {
    const before = await admin.status(id);
    const status = await change(admin);
    await printStatus(admin, status, flags.json);
    if (status.state === 'running' && before.state !== 'running') {
      notice('Running workers take it up shortly. With none, use: sluiceway backfill run');
    }
  });
}
