import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { type AddressInfo, isIPv6, type Server, type Socket } from 'node:net';
import { hasCode, SluicewayError } from '@sluiceway/core';
import { checkInteger, checkName, toError } from '@sluiceway/core/internal';

export interface ListenOptions {
  /** 0 takes any free port. */
  port?: number;
  /** Default `'localhost'`. `'ALL'` or `'ANY'` is every IPv4 and IPv6 interface. */
  host?: string;
}

export interface Address {
  port: number;
  /** Undefined for every interface. */
  host: string | undefined;
}

export interface Listener {
  port: number;
  /** Host and port, as a URL spells them. */
  authority: string;
  /** Ends open connections too. */
  close(): Promise<void>;
}

export function resolveAddress(
  options: ListenOptions,
  defaultPort: number,
  owner: string,
): Address {
  const host = checkName(options.host ?? 'localhost', `${owner}: host`);
  return {
    port: checkInteger(options.port ?? defaultPort, `${owner}: port`, 0, 65_535),
    host: host === 'ALL' || host === 'ANY' ? undefined : host,
  };
}

export function authorityOf(host: string, port: number): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

/** Listens on every address of the host, since `localhost` is ::1 to some and 127.0.0.1 to others. */
export async function listen(address: Address, create: () => Server): Promise<Listener> {
  const servers: Server[] = [];
  const sockets = new Set<Socket>();
  let { port } = address;

  async function close(): Promise<void> {
    const closed = servers.splice(0).map((server) => once(server.close(), 'close'));
    for (const socket of sockets) socket.destroy();
    await Promise.all(closed);
  }

  async function bind(host: string | undefined): Promise<void> {
    const server = create().on('connection', (socket: Socket) => {
      sockets.add(socket.once('close', () => sockets.delete(socket)));
    });
    await once(server.listen({ port, host }), 'listening');
    // A failed accept, as when the process is out of file descriptors, costs only that connection.
    servers.push(server.on('error', () => {}));
    ({ port } = server.address() as AddressInfo);
  }

  try {
    const found = address.host === undefined ? [] : await lookup(address.host, { all: true });
    let absent: unknown;
    for (const host of found.length > 0 ? new Set(found.map((one) => one.address)) : [undefined]) {
      await bind(host).catch((error) => {
        if (!hasCode(error, 'EADDRNOTAVAIL', 'EAFNOSUPPORT')) throw error;
        absent = error;
      });
    }
    if (servers.length === 0) throw absent;
  } catch (cause) {
    await close();
    const where = authorityOf(address.host ?? '*', port);
    const message = `Cannot serve metrics on ${where} (${toError(cause).message}); choose another port or host.`;
    throw new SluicewayError('LISTEN_FAILED', message, { cause });
  }
  return { port, authority: authorityOf(address.host ?? 'localhost', port), close };
}
