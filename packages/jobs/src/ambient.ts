import type { Json } from './engine.js';
import type { Setup } from './setup.js';

/** The caller's ambient values, to be stored in a job's meta. */
export function captureAmbient({ ambient, codec }: Setup): Json | undefined {
  if (ambient.length === 0) return undefined;
  const present = ambient
    .map(([name, store]) => [name, store.getStore()])
    .filter(([, value]) => value !== undefined);
  return present.length === 0 ? undefined : codec.encode(Object.fromEntries(present), 'ambient');
}

/** Sets every store, even those without a value, so that no job inherits another's. */
export async function withAmbient<Result>(
  { ambient, codec }: Setup,
  stored: Json | undefined,
  work: () => Promise<Result>,
): Promise<Result> {
  const values = ((await codec.decode(stored)) ?? {}) as Record<string, never>;
  const nested = ambient.reduceRight<() => Promise<Result>>(
    (inner, [name, store]) =>
      () =>
        store.run(values[name] as never, inner),
    work,
  );
  return nested();
}
