import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';

export interface RunningServer {
  port: number;
  close(): Promise<void>;
}

/** Listens on a free loopback port, and gives that port. */
export async function listenOnLoopback(server: Server): Promise<number> {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}
