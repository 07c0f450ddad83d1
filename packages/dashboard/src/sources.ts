import type { BackfillAdmin } from '@sluiceway/backfill';
import { type Batches, createBatches } from '@sluiceway/batch';
import { SluicewayError } from '@sluiceway/core';
import type { Engine } from '@sluiceway/jobs';
import { createKillswitch, type Killswitch } from '@sluiceway/killswitch';
import type { MergeLedger } from '@sluiceway/migration-core';
import { createSettings, type Redis, type Settings } from '@sluiceway/redis';
import type { DatabaseSource } from '@sluiceway/sql';
import { createMasker, type Masker } from './operator/mask.js';
import type { DashboardOptions } from './options.js';

interface LazyDatabase<Client> {
  readonly isNamed: boolean;
  open(): Promise<Client>;
  close(): Promise<void>;
}

/** Everything that the pages read. */
export interface Sources {
  redis: Redis;
  engine: Engine;
  killswitch: Killswitch;
  settings: Settings;
  batches: Batches;
  backfills: LazyDatabase<BackfillAdmin>;
  merges: LazyDatabase<MergeLedger>;
  mask: Masker;
  close(): Promise<void>;
}

/** The SQL libraries load only when their section is first opened. */
function lazily<Client extends { close(): Promise<void> }>(
  source: DatabaseSource | undefined,
  what: string,
  load: () => Promise<(source: DatabaseSource) => Client>,
): LazyDatabase<Client> {
  let opening: Promise<Client> | undefined;
  return {
    isNamed: source !== undefined,
    async open(): Promise<Client> {
      if (source === undefined) {
        throw new SluicewayError('NOT_FOUND', `This dashboard was given no ${what}.`);
      }
      opening ??= load().then((connect) => connect(source));
      return opening;
    },
    close: async () => (await opening?.catch(() => undefined))?.close(),
  };
}

export function openSources(redis: Redis, options: DashboardOptions): Sources {
  const mask = createMasker(options.mask);
  const backfills = lazily(
    options.backfillDatabase,
    'database of backfills',
    async () => (await import('@sluiceway/backfill')).openBackfillAdmin,
  );
  const merges = lazily(
    options.mergeLedger,
    'ledger of merges',
    async () => (await import('@sluiceway/migration-core')).openMergeLedger,
  );
  const withdraw = redis.onClose(close);
  async function close(): Promise<void> {
    withdraw();
    await Promise.all([backfills.close(), merges.close()]);
  }
  return {
    redis,
    engine: options.engine,
    killswitch: createKillswitch(redis),
    settings: createSettings(redis),
    batches: createBatches(redis),
    backfills,
    merges,
    mask,
    close,
  };
}
