import { randomUUID } from 'node:crypto';
import { SluicewayError } from '@sluiceway/core';
import type { SqlHandle } from '@sluiceway/sql';
import type { Cursor, ReadRequest } from '../sources/reader.js';
import type { Pace } from '../work/pacing.js';
import { fromJson, PARTS, toJson, toNumber } from './tables.js';

/** `open`: a lane has it. `aside`: one row that failed. `retry`: such a row, waiting for a lane. */
export type PartKind = 'open' | 'aside' | 'retry';

/** A stretch of the source, with the cursor that moves through it. */
export interface Part {
  id: string;
  lane: number | undefined;
  /** Changes with every write, so that whoever holds an older one can write nothing. */
  token: string;
  bounds: Pick<ReadRequest, 'through' | 'only'>;
  weight: number | undefined;
  cursor: Cursor;
  processed: number;
  done: boolean;
  pace: Pace;
}

export async function readParts(
  db: SqlHandle,
  run: string,
  kind: PartKind,
  limit: number,
): Promise<Part[]> {
  const rows = await db
    .selectFrom(PARTS)
    .selectAll()
    .where('run', '=', run)
    .where('kind', '=', kind)
    .limit(limit)
    .execute();
  return rows.map((row) => ({
    id: row.id,
    lane: toNumber(row.lane),
    token: row.token,
    bounds: fromJson(row.bounds),
    weight: toNumber(row.weight),
    cursor: fromJson(row.place),
    processed: Number(row.processed),
    done: Number(row.done) === 1,
    pace: fromJson(row.pace),
  }));
}

function progressOf(part: Part): Record<string, unknown> {
  return {
    token: part.token,
    place: toJson(part.cursor),
    processed: part.processed,
    done: Number(part.done),
    batch_size: part.pace.size,
    pace: toJson(part.pace),
  };
}

export async function addPart(
  db: SqlHandle,
  run: string,
  fields: Pick<Part, 'lane' | 'bounds' | 'weight' | 'cursor' | 'pace'>,
  failure?: { row_key: string; error: string; failed_at: number },
): Promise<Part> {
  const part = { ...fields, id: randomUUID(), token: randomUUID(), processed: 0, done: false };
  const { id, lane = null, weight = null } = part;
  const kind: PartKind = failure === undefined ? 'open' : 'aside';
  await db
    .insertInto(PARTS)
    .values({
      id,
      run,
      kind,
      lane,
      weight,
      bounds: toJson(part.bounds),
      ...progressOf(part),
      ...failure,
    })
    .execute();
  return part;
}

/**
 * Stores changes to a part, and locks it until the transaction ends. Throws `PART_MOVED` if anyone
 * has written it since `part` was read: this is the fence that makes each row count once.
 */
export async function savePart(
  db: SqlHandle,
  part: Part,
  changes: Partial<Part> = {},
): Promise<Part> {
  const next = { ...part, ...changes, token: randomUUID() };
  const { numUpdatedRows } = await db
    .updateTable(PARTS)
    .set({ ...progressOf(next), ...('lane' in changes && { lane: next.lane, kind: 'open' }) })
    .where('id', '=', part.id)
    .where('token', '=', part.token)
    .executeTakeFirstOrThrow();
  if (numUpdatedRows > 0n) return next;
  throw new SluicewayError('PART_MOVED', 'Another job has moved this part of the backfill on.');
}
