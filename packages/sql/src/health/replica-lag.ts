import { type Duration, SluicewayError, toMs } from '@sluiceway/core';
import { checkOptions } from '@sluiceway/core/internal';
import { sql } from 'kysely';
import type { Database, DatabaseSource } from '../database.js';
import { run } from '../run.js';
import { openServer } from './active-connections.js';
import type { HealthReading, HealthSignal } from './signal.js';

type ReplicaList = readonly DatabaseSource[];

export interface ReplicaLagOptions {
  /** PostgreSQL only: ask the primary about every replica that is connected to it. */
  primary?: DatabaseSource;
  /** Or ask the replicas themselves. A function is called for each reading. */
  replicas?: ReplicaList | (() => ReplicaList | Promise<ReplicaList>);
  max: Duration;
}

interface Lag {
  replica: string;
  /** Infinite while replication is stopped. */
  ms: number;
}

/**
 * The primary's own figure moves only when a replica reports, which a stalled one does seldom.
 * So each reading also notes where the log stands, to time how long a replica takes to get there.
 */
function fromPrimary(db: Database): () => Promise<Lag[]> {
  const awaited = new Map<string, { position: bigint; since: number }>();
  return async (): Promise<Lag[]> => {
    const rows = await run<Record<string, string | null>>(
      db.kysely,
      sql`select pid::text, concat_ws(' at ', application_name, host(client_addr)) as name, state,
          (replay_lsn - '0/0')::text as replayed, (pg_current_wal_flush_lsn() - '0/0')::text as head,
          (extract(epoch from replay_lag) * 1000)::text as lag
        from pg_stat_replication`,
    );
    if (rows.some((row) => row.state === null)) {
      throw new Error('the replicas are hidden; grant this user pg_read_all_stats');
    }
    const before = new Map(awaited);
    awaited.clear();
    // Backups stream the log too, but replay nothing.
    return rows
      .filter((row) => row.replayed !== null)
      .map(({ pid, name, replayed, head, lag }) => {
        const [reached, position] = [BigInt(replayed as string), BigInt(head as string)];
        if (reached >= position) return { replica: String(name), ms: 0 };
        const now = performance.now();
        const earlier = before.get(pid as string);
        const mark = earlier && reached < earlier.position ? earlier : { position, since: now };
        awaited.set(pid as string, mark);
        return { replica: String(name), ms: Math.max(Number(lag), now - mark.since) };
      });
  };
}

async function postgresLag({ kysely, label }: Database): Promise<number> {
  const [row] = await run(
    kysely,
    sql`select case when not pg_is_in_recovery() then null
      when not exists (select from pg_stat_wal_receiver) then 'Infinity'
      when pg_last_wal_replay_lsn() >= pg_last_wal_receive_lsn() then '0'
      else (1000 * extract(epoch from clock_timestamp()
        - coalesce(pg_last_xact_replay_timestamp(), pg_postmaster_start_time())))::text end as ms`,
  );
  if (row?.ms === null) throw new Error(`${label} is not a replica`);
  return Number(row?.ms);
}

async function mysqlLag({ kysely, label }: Database): Promise<number> {
  const channels = await run(kysely, sql`show replica status`);
  if (channels.length === 0) throw new Error(`${label} is not a replica`);
  const seconds = channels.map((row) => row.Seconds_Behind_Source ?? row.Seconds_Behind_Master);
  return 1000 * Math.max(...seconds.map((lag) => Number(lag ?? Number.POSITIVE_INFINITY)));
}

function fromReplicas(list: NonNullable<ReplicaLagOptions['replicas']>): () => Promise<Lag[]> {
  const open = new Map<DatabaseSource, Database>();
  const follow = (sources: ReplicaList): void => {
    for (const [source, db] of open) {
      if (sources.includes(source)) continue;
      open.delete(source);
      void db.close();
    }
    for (const source of sources) {
      if (!open.has(source)) open.set(source, openServer(source, 'replicaLag: a replica'));
    }
  };
  if (typeof list !== 'function') follow(list);
  return async (): Promise<Lag[]> => {
    follow(typeof list === 'function' ? await list() : list);
    return Promise.all(
      [...open.values()].map(async (db) => ({
        replica: db.label,
        ms: await (db.dialect === 'mysql' ? mysqlLag(db) : postgresLag(db)),
      })),
    );
  };
}

function lagReader({ primary, replicas }: ReplicaLagOptions): () => Promise<Lag[]> {
  const listed = Array.isArray(replicas) || typeof replicas === 'function';
  if (primary === undefined && listed) return fromReplicas(replicas);
  if (primary !== undefined && replicas === undefined) {
    const db = openServer(primary, 'replicaLag: primary');
    if (db.dialect === 'postgres') return fromPrimary(db);
  }
  throw new SluicewayError(
    'SETTING_INVALID',
    'replicaLag: give either replicas, as a list or a function, or a PostgreSQL primary.',
  );
}

const seconds = (ms: number): string => `${(ms / 1000).toFixed(1)} s`;

/** Healthy while no replica is more than `max` behind. The value is the worst lag in milliseconds. */
export function replicaLag(options: ReplicaLagOptions): HealthSignal {
  checkOptions(options, 'replicaLag', ['primary', 'replicas', 'max']);
  const maxMs = toMs(options.max, 'replicaLag: max');
  const readLags = lagReader(options);
  return {
    name: 'replica-lag',
    async read(): Promise<HealthReading> {
      const [worst] = (await readLags()).sort((a, b) => b.ms - a.ms);
      if (worst === undefined) return { healthy: true, value: 0, detail: 'no replicas' };
      const { replica, ms } = worst;
      if (!Number.isFinite(ms)) return { healthy: false, detail: `${replica} is not replicating` };
      const detail = `${replica} is ${seconds(ms)} behind; the limit is ${seconds(maxMs)}`;
      return { healthy: ms <= maxMs, value: Math.round(ms), detail };
    },
  };
}
