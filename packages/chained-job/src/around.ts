import { SluicewayError } from '@sluiceway/core';
import type { ChainedHook } from './options.js';

/** Runs `work` inside the hook, and gives its result. A hook cannot hide the work's error. */
export async function around<Context, Result>(
  hook: ChainedHook<Context> | undefined,
  setting: string,
  context: Context,
  work: () => Promise<Result>,
): Promise<Result> {
  if (hook === undefined) return work();
  let working: Promise<Result> | undefined;
  try {
    await hook(context, () => {
      working ??= work();
      const next = working.then(() => {});
      // The error is thrown below, even if the hook never looks at this promise.
      next.catch(() => {});
      return next;
    });
  } finally {
    await working?.catch(() => {});
  }
  if (working !== undefined) return working;
  throw new SluicewayError('HOOK_SKIPPED_NEXT', `${setting} returned without calling next().`);
}
