import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createAcquisitionsApi, type Merge } from '@sluiceway/migration-core';
import { openRuntime } from '../../setup/open-runtime.js';
import { EXIT_FAILED, EXIT_INTERRUPTED, usageError } from '../../terminal/exit-status.js';
import { untilInterrupted } from '../../terminal/interrupt.js';
import { notice, print, printJson } from '../../terminal/output.js';
import { showProgress } from '../../terminal/progress.js';
import { type MergeFlags, required } from './flags.js';
import { withMerge } from './open.js';
import { printReport, progressOf, reportOf } from './report.js';

// As a shell reports Ctrl-C, so that `merge run && …` does not go on after half a merge.
const TOKEN_VARIABLE = 'SLUICEWAY_ACQUISITIONS_TOKEN';

export interface WorkFlags extends MergeFlags {
  migrate: boolean;
}

export interface ServeFlags extends WorkFlags {
  port: number;
  host: string;
}

async function runHere(flags: MergeFlags, merge: Merge, signal: AbortSignal): Promise<void> {
  const { only, consent: consents, parallelism } = flags;
  const { redis, engine, close } = await openRuntime(flags, 'embed');
  const display = showProgress(flags.json ? process.stderr : process.stdout);
  const status = await merge
    .run({
      redis,
      engine,
      only,
      consents,
      parallelism,
      signal,
      onProgress: (now) => display.update(progressOf(now)),
    })
    .finally(() => {
      display.end();
      return close();
    });
  const report = await reportOf(merge, status, only);
  if (flags.json) printJson(report);
  else printReport(report);
  if (signal.aborted && (status.state === 'running' || status.state === 'paused')) {
    notice('Stopped. The same command resumes.');
    process.exitCode = EXIT_INTERRUPTED;
  } else if (
    status.state === 'failed' ||
    status.state === 'cancelled' ||
    status.records.setAside > 0
  ) {
    process.exitCode = EXIT_FAILED;
  }
}

export function runMerge(flags: MergeFlags): Promise<void> {
  for (const name of ['name', 'source', 'target'] as const) required(flags, name);
  return untilInterrupted((signal) =>
    withMerge(flags, {}, (merge) => runHere(flags, merge, signal)),
  );
}

async function workUntil(
  flags: MergeFlags,
  merge: Merge,
  signal: AbortSignal,
  started: () => Promise<string>,
): Promise<void> {
  const { redis, engine, close } = await openRuntime(flags, 'embed');
  try {
    const worker = await merge.work({ redis, engine });
    try {
      const { parallelism, source, target } = flags;
      if (parallelism !== undefined && source) await merge.setParallelism('serialize', parallelism);
      if (parallelism !== undefined && target) await merge.setParallelism('create', parallelism);
      print(await started());
      if (!signal.aborted) await once(signal, 'abort');
    } finally {
      await worker.stop();
    }
  } finally {
    await close();
  }
}

export function workMerge(flags: WorkFlags): Promise<void> {
  if (flags.source === undefined && flags.target === undefined) {
    throw usageError('This command needs --source, --target or both.');
  }
  return untilInterrupted((signal) =>
    withMerge(flags, { migrateLedger: flags.migrate }, (merge) =>
      workUntil(
        flags,
        merge,
        signal,
        async () => `Working on ${merge.name}. Press Ctrl-C to stop.`,
      ),
    ),
  );
}

export async function serveMerge(flags: ServeFlags): Promise<void> {
  required(flags, 'target');
  const token = process.env[TOKEN_VARIABLE];
  if (!token)
    throw usageError(`Set ${TOKEN_VARIABLE} to the bearer token that the other company sends.`);
  const api = createAcquisitionsApi({
    ledger: flags.ledger,
    tokens: { [required(flags, 'name')]: token },
  });
  const server = createServer(api.listener);
  const listen = async (): Promise<string> => {
    await once(server.listen(flags.port, flags.host), 'listening');
    const { address, family, port } = server.address() as AddressInfo;
    return `Listening on http://${family === 'IPv6' ? `[${address}]` : address}:${port}`;
  };
  try {
    await untilInterrupted((signal) =>
      withMerge(flags, { pushed: true, migrateLedger: flags.migrate }, (merge) =>
        workUntil(flags, merge, signal, listen),
      ),
    );
  } finally {
    server.close();
    await api.close();
  }
}
