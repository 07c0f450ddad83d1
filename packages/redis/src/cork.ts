import { setImmediate } from 'node:timers';
import type { Cluster, Redis as IoRedis } from 'ioredis';

let flushes: (() => void)[] = [];

/** Writes what every client is holding, without waiting for the turn to end. */
export function writeHeldCalls(): void {
  const due = flushes;
  flushes = [];
  for (const flush of due) flush();
}

/**
 * Gives the function to call before each command. It holds the client's writes until this turn of
 * the event loop ends, or until `maxCommands` have gathered.
 */
export function createCork(
  client: IoRedis | Cluster,
  maxCommands = Number.POSITIVE_INFINITY,
): () => void {
  let streams: IoRedis['stream'][] = [];
  let gathered = 0;

  function flush(): void {
    for (const stream of streams) stream?.uncork();
    streams = [];
    gathered = 0;
  }

  return () => {
    if (gathered === maxCommands) flush();
    if (gathered++ > 0) return;
    const nodes = 'nodes' in client ? client.nodes('master') : [client];
    streams = nodes.map((node) => node.stream);
    for (const stream of streams) stream?.cork();
    if (flushes.push(flush) === 1) setImmediate(writeHeldCalls);
  };
}
