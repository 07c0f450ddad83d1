import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

/** A loopback TCP proxy that injects faults between a client and a test's own server. */
export interface TcpProxy {
  port: number;
  /** Where new connections go. */
  targetPort: number;
  /** Added to each reply. */
  delayMs: number;
  /** Passes on the next request that holds `marker`, then cuts its connection in place of the reply. */
  dropReplyTo(marker: string): Promise<void>;
  /** Cuts every open connection. */
  cut(): void;
  stop(): Promise<void>;
}

export async function startProxy(targetPort: number): Promise<TcpProxy> {
  const sockets = new Set<Socket>();
  const traps: { marker: string; sprung(): void }[] = [];

  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: proxy.targetPort, host: '127.0.0.1', noDelay: true });
    let onReply: (() => void) | undefined;
    const close = (): void => {
      client.destroy();
      upstream.destroy();
    };
    for (const socket of [client, upstream]) {
      sockets.add(socket);
      socket.on('error', close).on('close', () => {
        sockets.delete(socket);
        onReply?.();
        close();
      });
    }
    client.on('data', (request: Buffer) => {
      const index = onReply ? -1 : traps.findIndex(({ marker }) => request.includes(marker));
      if (index >= 0) onReply = traps.splice(index, 1)[0]?.sprung;
      upstream.write(request);
    });
    upstream.on('data', (reply: Buffer) => {
      if (onReply !== undefined) close();
      else if (proxy.delayMs > 0) setTimeout(() => client.write(reply), proxy.delayMs);
      else client.write(reply);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const proxy: TcpProxy = {
    port: (server.address() as AddressInfo).port,
    targetPort,
    delayMs: 0,
    dropReplyTo: (marker) => new Promise((sprung) => traps.push({ marker, sprung })),
    cut(): void {
      for (const socket of sockets) socket.destroy();
    },
    async stop(): Promise<void> {
      const closed = once(server.close(), 'close');
      proxy.cut();
      await closed;
    },
  };
  return proxy;
}
