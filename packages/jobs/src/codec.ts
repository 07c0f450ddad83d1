import { SluicewayError } from '@sluiceway/core';
import { invalidSetting, quote } from '@sluiceway/core/internal';
import type { Json } from './engine.js';
import { BUILT_IN_SERIALIZERS, type Serializer } from './serializers.js';

// Plain JSON is stored as it is. Any other value becomes { $sw: <serializer>, value: <JSON> }.
const TAG = '$sw';
const MAX_DEPTH = 100;

/** Turns values into JSON and back. */
export interface Codec {
  /** Throws `PAYLOAD_INVALID` with the path, starting at `root`, of what would not survive. */
  encode(value: unknown, root?: string): Json | undefined;
  /** Gives a copy, or a promise of one where a serializer loads something. */
  decode(stored: Json | undefined): unknown;
}

function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  // The second test admits objects of another realm, such as a test runner's sandbox.
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** An object with a key that plain assignment or our tag would misread. */
const awkwardObjects: Serializer = {
  name: 'Object',
  test: (value) => isPlainObject(value) && isAwkward(value),
  serialize: Object.entries,
  deserialize: Object.fromEntries,
};

function isAwkward(object: object): boolean {
  return Object.hasOwn(object, TAG) || Object.hasOwn(object, '__proto__');
}

function describe(value: unknown): string {
  if (typeof value === 'number') return String(value);
  if (typeof value !== 'object') return `a ${typeof value}`;
  if (value instanceof Date && Number.isNaN(value.getTime())) return 'an invalid Date';
  return `an instance of ${(value as object).constructor?.name || 'a class'}`;
}

function formatPath(root: string, path: (string | number)[]): string {
  const step = (key: string | number): string =>
    typeof key === 'string' && /^[a-z_$][\w$]*$/i.test(key) ? `.${key}` : `[${quote(key)}]`;
  return root + path.slice(0, 20).map(step).join('');
}

class Encoder {
  readonly #path: (string | number)[] = [];
  readonly #ancestors: unknown[] = [];

  constructor(
    private readonly own: readonly Serializer[],
    private readonly root: string,
  ) {}

  encode(value: unknown): Json {
    if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value;
    if (Number.isFinite(value)) return value as number;
    if (this.#ancestors.includes(value)) this.#refuse('holds itself', 'break the cycle');
    if (this.#ancestors.push(value) > MAX_DEPTH) {
      this.#refuse(`is nested more than ${MAX_DEPTH} deep`, 'flatten it');
    }
    const encoded = this.#encodeCompound(value);
    this.#ancestors.pop();
    return encoded;
  }

  #encodeCompound(value: unknown): Json {
    let serializer = value === undefined ? undefined : this.own.find((own) => own.test(value));
    if (serializer === undefined) {
      if (Array.isArray(value)) return Array.from(value, (item, index) => this.#at(index, item));
      if (isPlainObject(value) && !isAwkward(value)) return this.#encodeObject(value);
      serializer = STANDARD.find((standard) => standard.test(value));
    }
    if (serializer === undefined) {
      this.#refuse(
        `is ${describe(value)}, which would not survive`,
        'pass plain data or add a serializer',
      );
    }
    return { [TAG]: serializer.name, value: this.encode(serializer.serialize(value)) };
  }

  #encodeObject(object: Record<string, unknown>): Json {
    const encoded: Record<string, Json> = {};
    for (const key of Object.keys(object)) {
      // A missing field reads as undefined too.
      if (object[key] !== undefined) encoded[key] = this.#at(key, object[key]);
    }
    return encoded;
  }

  #at(key: string | number, value: unknown): Json {
    this.#path.push(key);
    const encoded = this.encode(value);
    this.#path.pop();
    return encoded;
  }

  #refuse(fault: string, fix: string): never {
    const path = formatPath(this.root, this.#path);
    throw new SluicewayError('PAYLOAD_INVALID', `${path} ${fault}; ${fix}.`);
  }
}

const STANDARD = [...BUILT_IN_SERIALIZERS, awkwardObjects];
const isPromise = (value: unknown): value is Promise<unknown> => value instanceof Promise;

export function createCodec(own: readonly Serializer[] = []): Codec {
  const byName = new Map<unknown, Serializer>();
  for (const serializer of [...STANDARD, ...own]) {
    if (byName.has(serializer.name)) {
      throw invalidSetting("A serializer's name", serializer.name, 'use one that no other has');
    }
    byName.set(serializer.name, serializer);
  }

  // A failure becomes a rejection, so that loads already begun beside it are still awaited.
  function revive(tagged: Record<string, Json>): unknown {
    const serializer = byName.get(tagged[TAG]);
    if (serializer === undefined) {
      const message = `The payload needs the serializer ${quote(tagged[TAG])}; add it to createJobs.`;
      return Promise.reject(new SluicewayError('PAYLOAD_INVALID', message));
    }
    const stored = decode(tagged.value);
    if (isPromise(stored)) return stored.then((loaded) => serializer.deserialize(loaded));
    try {
      return serializer.deserialize(stored);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  function decode(stored: Json | undefined): unknown {
    if (typeof stored !== 'object' || stored === null) return stored;
    if (Array.isArray(stored)) {
      const items = stored.map(decode);
      return items.some(isPromise) ? Promise.all(items) : items;
    }
    if (TAG in stored) return revive(stored);
    const copy: Record<string, unknown> = { ...stored };
    let loads: Promise<unknown>[] | undefined;
    for (const key in stored) {
      const value = decode(stored[key]);
      copy[key] = value;
      if (!isPromise(value)) continue;
      loads ??= [];
      loads.push(value.then((loaded) => (copy[key] = loaded)));
    }
    return loads === undefined ? copy : Promise.all(loads).then(() => copy);
  }

  return {
    encode: (value, root = 'payload') =>
      value === undefined ? undefined : new Encoder(own, root).encode(value),
    decode,
  };
}

/** For a control that keeps a payload in its own store: as a job's, without users' serializers. */
export const payloadCodec: Codec = createCodec();
