import type { Duration } from '@sluiceway/core';
import type { ExactRow, ExactValue, SqlHandle } from '@sluiceway/sql';
import type { Expression } from 'kysely';

/** One value, or the values of a composite key in the key's order. */
export type MergeKey = string | number | bigint | Buffer | readonly ExactValue[];

/** Columns and values. Numbers, booleans, Dates and objects (as JSON) are turned into text. */
export type MergeValues = Record<string, unknown>;

export interface MergeRecordContext {
  /** The source's name. */
  readonly source: string;
  /** Undefined for a row that belongs to nobody. */
  readonly subject: string | undefined;
}

export interface MergeSerializeContext extends MergeRecordContext {
  /** The source database, for reading. */
  readonly db: SqlHandle;
}

export interface MergeCreateContext<Column extends string = string> extends MergeRecordContext {
  /** The record as it was serialised, with the source's ids and column names. */
  readonly record: Readonly<Record<Column, ExactValue>>;
  /** The target's id for a row of the source, or undefined if that row has not moved. */
  mappedId(model: string, oldId: MergeKey): Promise<string | undefined>;
  /** Adds a row to any table, in the same transaction. A function is given the new row first. */
  insert(table: string, values: MergeValues | ((created: ExactRow) => MergeValues)): void;
}

export interface MergeChangeContext extends MergeRecordContext {
  /** The target's transaction, which also records that the change was handled. */
  readonly trx: SqlHandle;
  /** The key of the target's row. */
  readonly key: ExactRow;
}

/** A reference that the schema does not declare. `to` defaults to the other table's key. */
export type MergeReference<Column extends string = string, Table extends string = string> =
  | { column: Column | readonly Column[]; table: Table; to?: string | readonly string[] }
  /** Polymorphic: `tables` gives the table for each value of `typeColumn`. */
  | { column: Column; typeColumn: Column; tables: Readonly<Record<string, Table>> };

/** How one table of the source moves. Every field is optional. */
export interface MergeModel<Column extends string = string, Table extends string = string> {
  /** A SQL condition. Other rows stay behind, and so do the rows that they own. */
  scope?: string | Expression<unknown>;
  /** The consent, or consents, that a subject must have given. Rows that it owns need them too. */
  consent?: string | readonly string[];
  /** Names of the sources in which this table stays behind. */
  skipIn?: readonly string[];
  references?: readonly MergeReference<Column, Table>[];
  /** The column whose reference decides the owner, or false if rows belong to nobody. */
  owner?: Column | false;
  /** The target's name for the table. Default: the source's. */
  table?: string;
  /** The target's name for a column, or false not to write it. */
  columns?: { readonly [Name in Column]?: string | false };
  /** Columns of the target. A row that has the same values there is used in place of a new one. */
  match?: string | readonly string[];
  /** Keep ids that the target would otherwise generate. Default false. */
  keepKeys?: boolean;
  /** Gives what goes to the ledger in place of the row. Keep the key and reference columns. */
  serialize?(
    row: Record<Column, ExactValue>,
    context: MergeSerializeContext,
  ): MergeValues | Promise<MergeValues>;
  /**
   * Gets the row with the target's ids and column names, and gives the row to write, several to
   * split it, or null to skip it. It can run more than once, and `verify` runs it too.
   */
  create?(
    row: ExactRow,
    context: MergeCreateContext<Column>,
  ): MergeValues | MergeValues[] | null | Promise<MergeValues | MergeValues[] | null>;
  /** A row that has moved was changed in the source. Default: it is reported as drift. */
  onChange?(row: ExactRow, context: MergeChangeContext): unknown;
  /** A row that has moved is gone from the source or the scope. Default: reported as drift. */
  onDelete?(context: MergeChangeContext): unknown;
}

export type MergeMessageType = 'invited' | 'started' | 'completed' | 'failed';

export interface MergeMessage {
  type: MergeMessageType;
  source: string;
  subject: string;
  /** Set for a person in several sources, who gets each message once for all of them. */
  person: string | undefined;
  /** The same for each repeat of one message. */
  id: string;
}

/** Messages are recorded with the step that causes them, and their hooks run at least once. */
export interface MergeHooks {
  /** Awaited before a subject is read, so that the application can stop its writes. */
  freeze?(subject: { source: string; subject: string }): unknown;
  onInvited?(message: MergeMessage): unknown;
  onStarted?(message: MergeMessage): unknown;
  onCompleted?(message: MergeMessage): unknown;
  onFailed?(message: MergeMessage): unknown;
}

type AnyTables = Record<string, Record<string, unknown>>;
type NameIn<Type> = keyof Type & string;

/** `Tables` describes the source, as for Kysely, and has names of tables and columns checked. */
export interface MergeDefinitionOptions<Tables = AnyTables> {
  /** The table whose rows consent and move: usually the users. */
  subject: NameIn<Tables>;
  models?: { readonly [Table in keyof Tables]?: MergeModel<NameIn<Tables[Table]>, NameIn<Tables>> };
  /** A folder with one file a model, named for its table, whose default export is the model. */
  modelsFolder?: string | URL;
  /** Tables that belong to nobody, and move whole and at once. */
  include?: readonly NameIn<Tables>[];
  hooks?: MergeHooks;
  /** Retries of a subject whose stage throws, before it fails. Default 3. */
  retry?: number;
  /** Purge each subject's records from the ledger this long after it completes. Default: never. */
  purgeAfter?: Duration;
}

export interface MergeDefinition extends Readonly<MergeDefinitionOptions> {
  readonly kind: 'merge';
}

/** The models of a definition and of its folder, by table. */
export type ModelOptions = ReadonlyMap<string, MergeModel>;
