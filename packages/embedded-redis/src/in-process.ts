import type { Socket } from 'node:net';
import { listenOnLoopback, type RunningServer } from './listen.js';

export async function startInProcess(password: string): Promise<RunningServer> {
  const { createRedisCommandExecutor, RedisServerState, Resp2Server } = await import(
    'js-redis-server/core'
  );
  const redis = new Resp2Server({
    server: new RedisServerState({ databaseCount: 16, requirepass: password }),
    executor: createRedisCommandExecutor(),
  });
  const sockets = new Set<Socket>();
  redis.server.unref().on('connection', (socket: Socket) => {
    sockets.add(socket.setNoDelay().unref());
    socket.once('close', () => sockets.delete(socket));
  });
  return {
    // Its own `listen` would bind every interface.
    port: await listenOnLoopback(redis.server),
    async close(): Promise<void> {
      const closed = redis.close();
      for (const socket of sockets) socket.destroy();
      await closed;
    },
  };
}
