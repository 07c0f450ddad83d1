import { SluicewayError } from '@sluiceway/core';
import { checkFunction, checkName, checkOptions, quote } from '@sluiceway/core/internal';

/** Lets a type of your own travel in payloads. */
export interface Serializer<Value = unknown, Stored = unknown> {
  /** Stored with each value, so it must never change. */
  name: string;
  test(value: unknown): boolean;
  /** May give anything that a payload can hold. */
  serialize(value: Value): Stored;
  deserialize(stored: Stored): Value | Promise<Value>;
}

export interface ReferenceOptions<Value, Id> {
  name: string;
  test(value: unknown): boolean;
  id(record: Value): Id;
  /** Gives null or undefined for a record that is gone. */
  load(id: Id): Value | null | undefined | Promise<Value | null | undefined>;
}

function checkShape(options: object, owner: string, functions: string[]): void {
  checkOptions(options, owner, ['name', ...functions]);
  const fields = options as Record<string, unknown>;
  checkName(fields.name, `${owner}: name`);
  for (const key of functions) checkFunction(fields[key], `${owner} ${quote(fields.name)}: ${key}`);
}

export function defineSerializer<Value, Stored>(
  serializer: Serializer<Value, Stored>,
): Serializer<Value, Stored> {
  checkShape(serializer, 'defineSerializer', ['test', 'serialize', 'deserialize']);
  return serializer;
}

/** Stores a record as its id and loads it afresh for each run. A missing one is `RECORD_GONE`. */
export function defineReference<Value, Id>(
  options: ReferenceOptions<Value, Id>,
): Serializer<Value, Id> {
  checkShape(options, 'defineReference', ['test', 'id', 'load']);
  return {
    name: options.name,
    test: options.test,
    serialize: options.id,
    async deserialize(id: Id): Promise<Value> {
      const record = await options.load(id);
      if (record !== null && record !== undefined) return record;
      throw new SluicewayError('RECORD_GONE', `${options.name} ${quote(id)} no longer exists.`);
    },
  };
}

const exactly =
  (type: { prototype: unknown }) =>
  (value: unknown): boolean =>
    typeof value === 'object' && Object.getPrototypeOf(value) === type.prototype;

const toBase64 = (bytes: Uint8Array): string =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength).toString('base64');
const fromBase64 = (text: string): Uint8Array => new Uint8Array(Buffer.from(text, 'base64'));

// Subclasses are left out, since they would come back as their base class.
export const BUILT_IN_SERIALIZERS: Serializer[] = [
  {
    name: 'undefined',
    test: (value) => value === undefined,
    serialize: () => null,
    deserialize: () => undefined,
  },
  {
    name: 'Date',
    test: (value) => exactly(Date)(value) && !Number.isNaN(Number(value)),
    serialize: (date: Date) => date.toISOString(),
    deserialize: (text: string) => new Date(text),
  },
  {
    name: 'BigInt',
    test: (value) => typeof value === 'bigint',
    serialize: String,
    deserialize: (text: string) => BigInt(text),
  },
  {
    name: 'Map',
    test: exactly(Map),
    serialize: (map: Map<unknown, unknown>) => [...map],
    deserialize: (entries: [unknown, unknown][]) => new Map(entries),
  },
  {
    name: 'Set',
    test: exactly(Set),
    serialize: (set: Set<unknown>) => [...set],
    deserialize: (members: unknown[]) => new Set(members),
  },
  {
    name: 'Buffer',
    test: Buffer.isBuffer,
    serialize: toBase64,
    deserialize: (text: string) => Buffer.from(text, 'base64'),
  },
  { name: 'Uint8Array', test: exactly(Uint8Array), serialize: toBase64, deserialize: fromBase64 },
  {
    name: 'ArrayBuffer',
    test: exactly(ArrayBuffer),
    serialize: (buffer: ArrayBuffer) => toBase64(new Uint8Array(buffer)),
    deserialize: (text: string) => fromBase64(text).buffer,
  },
];
