import type { ExactValue, TableSchema } from '@sluiceway/sql';
import type { MergeModel } from '../definition/types.js';
import type { Model, Reference, Shape } from './shape.js';

export type Conversion = (value: ExactValue) => ExactValue;

export interface BoundReference extends Reference {
  /** Where the id map has the rows referred to. */
  space: string;
  /** Undefined if its table stays behind. */
  parent: BoundModel | undefined;
  /** The target's names for `columns`. */
  written: string[];
  /** Those of them that stay NULL until the row referred to has moved. */
  nullable: string[];
  /** Whether a row must wait for the row referred to. */
  required: boolean;
}

/** Columns other than the key that references point at. */
export interface Alias {
  space: string;
  from: string[];
  to: string[];
}

/** A model with its table in the target. */
export interface BoundModel {
  name: string;
  source: Model;
  options: MergeModel;
  target: TableSchema;
  /** The target's name for each column of the source, or false if it is not written. */
  names: Map<string, string | false>;
  /** For the columns of the target that do not take the source's values as they are. */
  conversions: Map<string, Conversion>;
  /** Empty where the target has no key. */
  key: string[];
  /** Columns that the target numbers itself. */
  generated: string[];
  match: string[];
  references: BoundReference[];
  aliases: Alias[];
  isReferredTo: boolean;
  /** The models, this one among them, whose rows can require each other in a circle. */
  cycle: BoundModel[] | undefined;
}

/** A shape that has been checked against the target. */
export interface Binding {
  shape: Shape;
  /** In the order of writing. */
  models: ReadonlyMap<string, BoundModel>;
  tables: ReadonlyMap<string, TableSchema>;
}
