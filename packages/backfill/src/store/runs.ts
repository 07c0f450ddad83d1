import { SluicewayError } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import type { Database, HealthHold, SqlHandle } from '@sluiceway/sql';
import { sql } from 'kysely';
import { backfillEvents } from '../events.js';
import type { BackfillSettingValues } from '../settings.js';
import type { Cursor } from '../sources/reader.js';
import type { BackfillState } from '../status.js';
import type { Sample } from '../work/sample.js';
import { FORMAT_VERSION, fromJson, inTransaction, PARTS, RUNS, toNumber } from './tables.js';

/** A run as it stands, with the progress of its open parts added in. */
export interface Run {
  id: string;
  /** New for each restart. Parts and jobs belong to this. */
  run: string;
  name: string;
  params: unknown;
  source: string;
  state: BackfillState;
  settings: BackfillSettingValues;
  overrides: Partial<BackfillSettingValues>;
  planFrom: Cursor;
  planned: boolean;
  total: number | undefined;
  /** What `total` counts: rows that are given, or the weights of parts. */
  measure: 'rows' | 'weight';
  processed: number;
  covered: number;
  failed: number;
  /** Lanes that have a part. */
  busyLanes: number;
  batchSize: number | undefined;
  sample: Sample | undefined;
  hold: HealthHold | undefined;
  error: string | undefined;
  callbackDue: boolean;
  startedAt: number;
  endedAt: number | undefined;
}

type StoredRun = Record<string, unknown>;

function toRun(row: StoredRun): Run {
  if (Number(row.version) > FORMAT_VERSION) {
    throw new SluicewayError(
      'NEWER_FORMAT',
      `Backfill ${quote(row.id)} was started by a newer Sluiceway; upgrade this one.`,
    );
  }
  const overrides = fromJson<Run['overrides']>(row.overrides);
  return {
    id: row.id as string,
    run: row.run as string,
    name: row.name as string,
    params: fromJson(row.params),
    source: row.source as string,
    state: row.state as BackfillState,
    settings: { ...fromJson<BackfillSettingValues>(row.settings), ...overrides },
    overrides,
    planFrom: fromJson(row.plan_from),
    planned: Number(row.planned) === 1,
    total: toNumber(row.total),
    measure: row.measure as Run['measure'],
    processed: Number(row.processed) + Number(row.open_processed),
    covered: Number(row.covered) + Number(row.open_covered),
    failed: Number(row.failed),
    busyLanes: Number(row.busy_lanes),
    batchSize: toNumber(row.batch_size),
    sample: fromJson(row.sample),
    hold: fromJson(row.hold),
    error: (row.error as string | null) ?? undefined,
    callbackDue: Number(row.callback_due) === 1,
    startedAt: Number(row.started_at),
    endedAt: toNumber(row.ended_at),
  };
}

const ofOpenParts = (figure: string): string =>
  `(select ${figure} from ${PARTS} p where p.run = r.run and p.kind = 'open')`;

// One statement, so that a part which ends meanwhile is counted exactly once. A part that is one
// parent has a weight of 1, and counts only when it has ended.
const SELECT_RUNS = sql.raw(`select r.*,
  ${ofOpenParts('sum(p.processed)')} as open_processed,
  ${ofOpenParts(`sum(case when p.weight is null or p.processed < p.weight then p.processed
    when p.weight > 1 then p.weight - 1 else 0 end)`)} as open_covered,
  ${ofOpenParts('count(*)')} as busy_lanes,
  ${ofOpenParts('max(p.batch_size)')} as batch_size
  from ${RUNS} r`);

export async function readRuns(
  db: SqlHandle,
  by?: 'id' | 'run' | 'name',
  value?: string,
): Promise<Run[]> {
  const where = by === undefined ? sql`` : sql`where r.${sql.raw(by)} = ${value}`;
  const { rows } = await sql<StoredRun>`${SELECT_RUNS} ${where}`.execute(db);
  return rows.map(toRun).sort((a, b) => a.startedAt - b.startedAt);
}

export async function updateRun(db: SqlHandle, run: string, values: StoredRun): Promise<void> {
  await db
    .updateTable(RUNS)
    .set({ ...values, updated_at: Date.now() })
    .where('run', '=', run)
    .execute();
}

export interface LockedRun extends Run {
  trx: SqlHandle;
  update(values: StoredRun): Promise<void>;
  /** Changes the state, and announces it once that has committed. */
  enter(state: BackfillState, values?: StoredRun): Promise<void>;
}

/** Runs `work` while nobody else can change the run or hand out its parts, unless it is gone. */
export async function withRun<Result>(
  db: Database,
  id: string,
  work: (run: LockedRun) => Promise<Result>,
): Promise<Result | undefined> {
  let announce = (): void => {};
  const result = await inTransaction(db, async (trx) => {
    await updateRun(trx, id, {});
    const [run] = await readRuns(trx, 'run', id);
    if (run === undefined) return undefined;
    const update = (values: StoredRun): Promise<void> => updateRun(trx, id, values);
    const enter = (state: BackfillState, values: StoredRun = {}): Promise<void> => {
      announce = () => backfillEvents.state.publish({ name: run.name, id: run.id, state });
      const endedAt = state === 'running' || state === 'paused' ? null : Date.now();
      return update({ state, ended_at: endedAt, hold: null, sample: null, error: null, ...values });
    };
    return work({ ...run, trx, update, enter });
  });
  announce();
  return result;
}
