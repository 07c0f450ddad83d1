import type { AnyJobDefinition } from './job-definition.js';
import type { Middleware, WorkerHost } from './middleware.js';
import { middlewareOf, type Setup } from './setup.js';

/** Starts each middleware once, and gives the function that stops them all. It never rejects. */
export async function startMiddleware(
  setup: Setup,
  host: Omit<WorkerHost, 'definitions'>,
): Promise<() => Promise<void>> {
  const users = new Map<Middleware, AnyJobDefinition[]>(setup.use.map((layer) => [layer, []]));
  for (const definition of setup.jobs) {
    for (const layer of middlewareOf(setup, definition)) {
      users.set(layer, [...(users.get(layer) ?? []), definition]);
    }
  }
  const cleanUps: (() => void | Promise<void>)[] = [];
  const stop = async (): Promise<void> => {
    for (const result of await Promise.allSettled(cleanUps.map(async (cleanUp) => cleanUp()))) {
      if (result.status === 'fulfilled') continue;
      setup.logger.error({ err: result.reason }, 'Middleware failed to stop');
    }
  };
  try {
    for (const [layer, definitions] of users) {
      const cleanUp = await layer.start?.({ ...host, definitions });
      if (typeof cleanUp === 'function') cleanUps.push(cleanUp);
    }
  } catch (error) {
    await stop();
    throw error;
  }
  return stop;
}
