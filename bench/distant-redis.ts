import { type RedisServer, spawnScript } from '@sluiceway/harness';

/** The same server with 1 ms added to each round trip. Its `stop` ends only the proxy. */
export async function atDistance(near: RedisServer): Promise<RedisServer> {
  const args = [String(near.port), '1'];
  const proxy = await spawnScript(new URL('delay-proxy.ts', import.meta.url), args);
  const port = Number(await proxy.line(/^\d+$/));
  const stop = async (): Promise<void> => void (await proxy.kill());
  return { ...near, port, url: `redis://127.0.0.1:${port}`, stop };
}
