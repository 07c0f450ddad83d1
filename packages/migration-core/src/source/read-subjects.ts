import {
  type ColumnSchema,
  dialectOf,
  type ExactRow,
  type ExactValue,
  exactResult,
  isTransientSqlError,
  type SqlHandle,
} from '@sluiceway/sql';
import { slices } from '../collections.js';
import { PAGE_ROWS, PAGE_SIZE } from '../ledger/records.js';
import { allowedBy, type Model, modelOf, type Reference, referredKey } from '../plan/shape.js';
import {
  decodeValues,
  encodeValues,
  hashOf,
  keyIn,
  keyOf,
  NOBODY,
  shownSubject,
  subjectIdOf,
  valuesIn,
} from '../records/keys.js';
import { type SourceRecord, toExactRow } from '../records/source-record.js';
import { reasonOf } from '../storage/statements.js';
import { allRows, ownedRows, type RowQuery, type SourcePlan, sharedRows } from './queries.js';
import { type DriverRow, inSnapshot, streamRows } from './stream-rows.js';

const FIRST_PAGE_ROWS = 32;
const SHARED_KEYS_AT_ONCE = 500;
// Forgetting only means that a shared row is read again.
const MAX_REMEMBERED = 200_000;

export interface Source extends SourcePlan {
  name: string;
  /** For the application's serializers. */
  app: SqlHandle;
  /** How many rows of each model make a page, learned from their size. */
  pageRows: Map<string, number>;
}

export interface RecordSink {
  owned(model: Model, records: SourceRecord[]): Promise<void>;
  /** `keys` are the records' values in `columns`, by which references find them. */
  shared(model: Model, records: SourceRecord[], columns: string[], keys: string[]): Promise<void>;
}

interface Needed {
  values: ExactValue[];
  subject: string;
}

/** Reads subjects who have the same consents, and whatever shared rows they need. */
class SubjectReader {
  readonly #source: Source;
  readonly #trx: SqlHandle;
  readonly #consents: readonly string[];
  readonly #sink: RecordSink;
  readonly #seen = new Set<string>();
  #twin = { hash: '', count: 0 };

  constructor(source: Source, trx: SqlHandle, consents: readonly string[], sink: RecordSink) {
    this.#source = source;
    this.#trx = trx;
    this.#consents = consents;
    this.#sink = sink;
  }

  async read(model: Model, query: RowQuery): Promise<void> {
    const { pageRows } = this.#source;
    const wanted = (): number => pageRows.get(model.name) ?? FIRST_PAGE_ROWS;
    for await (const rows of streamRows(this.#trx, query.statement, wanted)) {
      const records = this.#toRecords(model, rows, query.ownerKey);
      await this.#serialize(model, records);
      if (this.#seen.size > MAX_REMEMBERED) this.#seen.clear();
      await this.#sink.owned(model, records);
      await this.#followReferences(model, records);
    }
  }

  #toRecords(model: Model, rows: DriverRow[], ownerKey: ColumnSchema[]): SourceRecord[] {
    const { columns } = model.table;
    const aliases = columns.map((_, index) => `c${index}`);
    const owners = ownerKey.map((_, index) => `s${index}`);
    let size = 1;
    let lastOwner: unknown;
    let subject = NOBODY;
    const records = rows.map((row): SourceRecord => {
      const values: ExactRow = {};
      for (let index = 0; index < columns.length; index++) {
        const column = columns[index] as ColumnSchema;
        const value = exactResult(column, row[aliases[index] as string]);
        size += (value as string | null)?.length ?? 0;
        values[column.name] = value;
      }
      if (owners.length > 1 || row.s0 !== lastOwner) {
        subject = subjectIdOf(
          ownerKey.map((c, index) => exactResult(c, row[owners[index] as string])),
        );
        lastOwner = row.s0;
      }
      return { key: this.#keyOf(model, values), values, subject, shared: false };
    });
    const fit = Math.ceil((PAGE_SIZE * rows.length) / size);
    this.#source.pageRows.set(model.name, Math.min(fit, PAGE_ROWS));
    return records;
  }

  /** A row without a key is known by its values, and by its number among rows that equal it. */
  #keyOf({ key }: Model, values: ExactRow): string {
    const own = key.length > 0 ? keyIn(values, key) : undefined;
    if (own !== undefined) return own;
    const filled = Object.entries(values).filter(([, value]) => value !== null);
    const hash = hashOf(encodeValues(filled.flat()));
    this.#twin = { hash, count: hash === this.#twin.hash ? this.#twin.count + 1 : 1 };
    return `#${hash}.${this.#twin.count}`;
  }

  async #serialize(model: Model, records: SourceRecord[]): Promise<void> {
    const { options, name: source, app: db } = this.#source;
    const given = options.get(model.name);
    if (given?.serialize === undefined) return;
    for (const record of records) {
      try {
        const context = { source, subject: shownSubject(record.subject), db };
        const values = await given.serialize({ ...record.values }, context);
        record.values = toExactRow(values, record.values);
      } catch (error) {
        if (isTransientSqlError(error)) throw error;
        record.error = `Its serializer threw: ${reasonOf(error)}`;
        record.values = {};
      }
    }
  }

  /** A list rather than recursion, since shared rows can refer to each other in a long chain. */
  async #followReferences(first: Model, firstRecords: SourceRecord[]): Promise<void> {
    const queue: [Model, SourceRecord[]][] = [[first, firstRecords]];
    for (let next = queue.pop(); next !== undefined; next = queue.pop()) {
      const [model, records] = next;
      for (const reference of model.references.filter(({ dropped }) => !dropped)) {
        const parent = modelOf(this.#source.shape, reference.model);
        if (!parent.shareable || parent.skipped || !allowedBy(this.#consents, parent.consents))
          continue;
        for (const needed of slices(this.#unseen(reference, records), SHARED_KEYS_AT_ONCE)) {
          queue.push([parent, await this.#readShared(parent, reference.to, new Map(needed))]);
        }
      }
    }
  }

  #unseen(reference: Reference, records: SourceRecord[]): [string, Needed][] {
    const needed: [string, Needed][] = [];
    const prefix = `${reference.model}\n${reference.to}\n`;
    for (const { values, subject } of records) {
      const key = referredKey(reference, values);
      if (key === undefined || this.#seen.has(prefix + key)) continue;
      this.#seen.add(prefix + key);
      needed.push([key, { values: valuesIn(values, reference.columns), subject }]);
    }
    return needed;
  }

  async #readShared(
    model: Model,
    to: string[],
    needed: Map<string, Needed>,
  ): Promise<SourceRecord[]> {
    // MySQL's connection is busy with the stream until its last row.
    const db = dialectOf(this.#trx) === 'mysql' ? this.#source.db : this.#trx;
    const wanted = [...needed.values()];
    const query = sharedRows(
      this.#source,
      model,
      to,
      wanted.map(({ values }) => values),
    );
    const { rows } = await query.statement.execute(db);
    if (rows.length === 0) return [];
    const records = this.#toRecords(model, rows as DriverRow[], []);
    const keys = records.map((record) => {
      const key = keyOf(valuesIn(record.values, to));
      record.shared = true;
      record.subject = (needed.get(key) ?? (wanted[0] as Needed)).subject;
      return key;
    });
    await this.#serialize(model, records);
    await this.#sink.shared(model, records, to, keys);
    return records;
  }
}

/** Gives `sink` everything that may leave the source for these subjects, a page at a time. */
export function readSubjects(
  source: Source,
  subjects: readonly string[],
  consents: readonly string[],
  sink: RecordSink,
): Promise<void> {
  const keys = subjects.filter((id) => id !== NOBODY).map(decodeValues);
  return inSnapshot(source.db, async (trx) => {
    const reader = new SubjectReader(source, trx, consents, sink);
    for (const model of source.shape.models.filter(({ skipped }) => !skipped)) {
      if (model.role === 'included' && subjects.includes(NOBODY)) {
        await reader.read(model, allRows(source, model));
      }
      for (const query of keys.length > 0 ? ownedRows(source, model, keys, consents) : []) {
        await reader.read(model, query);
      }
    }
  });
}
