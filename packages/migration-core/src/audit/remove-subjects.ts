import { SluicewayError } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import { type ExactRow, type SqlHandle, type TableSchema, withExactSession } from '@sluiceway/sql';
import { groupBy, slices } from '../collections.js';
import type { BoundModel } from '../plan/binding.js';
import { keyIn, SHARED, shownSubject } from '../records/keys.js';
import { among, transact } from '../storage/statements.js';
import type { Target } from '../target/creation.js';
import {
  type Entry,
  ID_MAP,
  type IdMap,
  lockForMatching,
  selectEntries,
  updateEntries,
} from '../target/id-map.js';
import { EXTRA_PREFIX } from '../target/insert-drafts.js';
import { describeValues } from '../target/match.js';
import { newKeyOf, readRows } from '../target/table-rows.js';
import { type RowsByTable, removeRows, setNull } from './remove-rows.js';
import {
  type Edge,
  edgesOf,
  findReferrers,
  isReferredTo,
  nameOfRow,
  namingColumns,
} from './target-graph.js';

const MAX_NAMED = 20;
const KEYS_PER_STATEMENT = 5_000;

export interface Removal {
  removed: Record<string, number>;
  /** The subject of each row that stays, and has lost a reference. */
  unlinked: string[];
}

/** One transaction that takes subjects out of the target again. */
class Rollback {
  readonly #target: Target;
  readonly #trx: SqlHandle;
  readonly #map: IdMap;
  readonly #edges: Edge[];
  readonly #blockers: string[] = [];
  readonly #result: Removal = { removed: {}, unlinked: [] };

  constructor(target: Target, trx: SqlHandle) {
    this.#target = target;
    this.#trx = trx;
    this.#map = { db: trx, source: target.source };
    this.#edges = edgesOf(target.binding);
  }

  async run(subjects: readonly string[]): Promise<Removal> {
    const trx = this.#trx;
    await lockForMatching(trx);
    const theirs = among(trx, 'subject', subjects);
    const entries = (await selectEntries(this.#map).where(theirs).execute()) as Entry[];
    await trx.deleteFrom(ID_MAP).where(theirs).where('source', '=', this.#map.source).execute();
    const doomed = await this.#rowsOf(entries);
    for (const entry of await this.#matchedAmong(entries)) {
      const row = `${entry.model} ${quote(entry.new_key)}`;
      this.#blockers.push(
        `${row} also stands for ${quote(entry.old_key)} of the source ${quote(entry.source)}`,
      );
    }
    for (const edge of this.#edges) await this.#clearReferrers(edge, doomed);
    if (this.#blockers.length > 0) throw this.#refusal();
    for (let rows = doomed; rows.size > 0; rows = await this.#unusedShared(rows)) {
      await removeRows(trx, this.#edges, rows);
      for (const [{ name }, { length }] of rows)
        this.#result.removed[name] = (this.#result.removed[name] ?? 0) + length;
    }
    return this.#result;
  }

  #refusal(): SluicewayError {
    const more = this.#blockers.length - MAX_NAMED;
    const lines = [
      ...this.#blockers.slice(0, MAX_NAMED),
      ...(more > 0 ? [`and ${more} more`] : []),
    ];
    const message = `Nothing was rolled back, since the target has built on these rows:\n${lines.join('\n')}`;
    return new SluicewayError('ROLLBACK_REFUSED', message);
  }

  #tableOf({ model, kind }: Entry): TableSchema | undefined {
    const { tables, models } = this.#target.binding;
    if (kind === 'extra') return tables.get(model.slice(EXTRA_PREFIX.length));
    return kind === 'created' ? (models.get(model)?.target ?? tables.get(model)) : undefined;
  }

  /** Locks the rows, so that nothing new can come to refer to them. */
  async #rowsOf(entries: Entry[]): Promise<RowsByTable> {
    const rows: RowsByTable = new Map();
    for (const [table, group] of groupBy(entries, (entry) => this.#tableOf(entry))) {
      if (table === undefined) continue;
      const found = await readRows(
        this.#trx,
        table,
        group.map((entry) => entry.new_key),
        { forUpdate: true },
      );
      if (found.some(Boolean))
        rows.set(
          table,
          found.filter((row) => row !== undefined),
        );
    }
    return rows;
  }

  /** Entries of other subjects and sources that were matched to these entries' rows. */
  async #matchedAmong(entries: Entry[]): Promise<Entry[]> {
    const created = entries.filter(({ kind }) => kind === 'created');
    const found: Entry[] = [];
    for (const [model, group] of groupBy(created, (entry) => entry.model)) {
      const keys = new Set(group.map((entry) => entry.new_key));
      const query = this.#trx
        .selectFrom(ID_MAP)
        .selectAll()
        .where('kind', '=', 'matched')
        .where('model', '=', model);
      for (const entry of await query.execute())
        if (keys.has(entry.new_key)) found.push(entry as Entry);
    }
    return found;
  }

  /** Unlinks the merge's own optional references to the doomed rows. Any other one blocks. */
  async #clearReferrers(edge: Edge, doomed: RowsByTable): Promise<void> {
    const { child, parent, written } = edge;
    const parents = doomed.get(parent);
    if (parents === undefined) return;
    const going = groupBy(doomed.get(child) ?? [], (row) => nameOfRow(child, row));
    const staying = (await findReferrers(this.#trx, edge, parents)).filter(
      (row) => going.get(nameOfRow(child, row))?.pop() === undefined,
    );
    if (staying.length === 0) return;
    const ours = written
      ? await this.#entriesOf(written.model, staying)
      : new Map<ExactRow, Entry>();
    for (const row of staying) {
      const entry = ours.get(row);
      if (entry !== undefined && written && !written.reference.required) {
        const names = new Set([...JSON.parse(entry.unlinked ?? '[]'), written.reference.name]);
        await updateEntries(this.#map, entry.model, [entry.old_key])
          .set({ unlinked: JSON.stringify([...names]) })
          .execute();
        await setNull(this.#trx, child, written.reference.nullable, [row]);
        this.#result.unlinked.push(entry.subject);
        continue;
      }
      const whose = entry && shownSubject(entry.subject) !== undefined;
      this.#blockers.push(
        `${describeValues(child.name, namingColumns(child), row)} refers to ${parent.name} by ` +
          describeValues(child.name, edge.columns, row) +
          (whose ? `; roll back its subject ${quote(entry.subject)} too` : ''),
      );
    }
  }

  /** The entries of those rows that this merge created. */
  async #entriesOf(model: BoundModel, rows: ExactRow[]): Promise<Map<ExactRow, Entry>> {
    const found = new Map<ExactRow, Entry>();
    for (const some of slices(model.key.length > 0 ? rows : [], KEYS_PER_STATEMENT)) {
      const byKey = new Map(some.map((row) => [newKeyOf(model.key, row), row]));
      const entries = await selectEntries(this.#map)
        .where(among(this.#trx, 'new_key', [...byKey.keys()]))
        .where('model', '=', model.name)
        .where('kind', '=', 'created')
        .execute();
      for (const entry of entries) found.set(byKey.get(entry.new_key) as ExactRow, entry as Entry);
    }
    return found;
  }

  /** The shared rows that only the removed rows needed. Their entries go now. */
  async #unusedShared(removed: RowsByTable): Promise<RowsByTable> {
    const unused: RowsByTable = new Map();
    for (const model of this.#target.binding.models.values()) {
      const incoming = this.#edges.filter(({ parent }) => parent === model.target);
      const used = incoming.filter(({ child }) => removed.has(child));
      if (!model.source.shareable || used.length === 0) continue;
      const entries = (await selectEntries(this.#map)
        .where('subject', '=', SHARED)
        .where('model', '=', model.name)
        .where('kind', '=', 'created')
        .execute()) as Entry[];
      const matched = new Set((await this.#matchedAmong(entries)).map((entry) => entry.new_key));
      const rows = await readRows(
        this.#trx,
        model.target,
        entries.map((entry) => entry.new_key),
      );
      const wasUsed = used.map((edge) => {
        const keys = new Set(removed.get(edge.child)?.map((row) => keyIn(row, edge.columns)));
        return (row: ExactRow): boolean => keys.has(keyIn(row, edge.to));
      });
      for (const [index, entry] of entries.entries()) {
        const row = rows[index];
        if (row === undefined || matched.has(entry.new_key) || !wasUsed.some((test) => test(row)))
          continue;
        // Locked first, so that no row can come to refer to it between the look and the delete.
        await readRows(this.#trx, model.target, [entry.new_key], { forUpdate: true });
        let isUsed = false;
        for (const edge of incoming) isUsed ||= await isReferredTo(this.#trx, edge, row);
        if (isUsed) continue;
        if (!unused.has(model.target)) unused.set(model.target, []);
        unused.get(model.target)?.push(row);
        await this.#forget(model, entry);
      }
    }
    return unused;
  }

  async #forget(model: BoundModel, entry: Entry): Promise<void> {
    const query = this.#trx.deleteFrom(ID_MAP).where('source', '=', this.#map.source);
    await query.where('old_key', '=', entry.old_key).where('model', '=', model.name).execute();
    for (const { space } of model.aliases) {
      await query
        .where('subject', '=', SHARED)
        .where('model', '=', space)
        .where('origin', '=', entry.old_key)
        .execute();
    }
  }
}

export function removeSubjects(target: Target, subjects: readonly string[]): Promise<Removal> {
  return transact(target.db, (trx) =>
    withExactSession(trx, () => new Rollback(target, trx).run(subjects)),
  );
}
