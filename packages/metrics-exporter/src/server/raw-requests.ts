import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';

/** The request's body is on `socket`, undecoded and paused. `request` has none. */
export type RawHandler = (
  request: IncomingMessage,
  response: ServerResponse,
  socket: Socket,
) => void;

const HEAD_END = /\r\n\r\n/;
const MAX_HEAD_BYTES = 16_384;
const HEAD_MS = 30_000;
const LINGER_MS = 2000;

/** What node:http takes for the connection. It is given the head alone, and may write freely. */
class HeadOnly extends Duplex {
  constructor(readonly socket: Socket) {
    super();
  }

  override _read(): void {}

  override _write(bytes: Buffer, _encoding: string, done: () => void): void {
    // Ruby's client closes without reading, so a failed write is no news.
    this.socket.write(bytes, () => done());
  }

  override _final(done: () => void): void {
    done();
    this.destroy();
  }

  override _destroy(_error: Error | null, done: (error: null) => void): void {
    const { socket } = this;
    done(null);
    if (socket.destroyed) return;
    // Closing with bytes unread would reset the connection, and the client could miss the answer.
    socket.removeAllListeners('data').resume();
    socket.end(() => setTimeout(() => socket.destroy(), LINGER_MS).unref());
  }
}

/** Serves one request on each connection: node:http reads its head and writes the answer. */
export function serveRawRequests(handle: RawHandler): (socket: Socket) => void {
  const http = createServer({ requireHostHeader: false }, (request, response) => {
    response.setHeader('Connection', 'close');
    handle(request, response, (request.socket as unknown as HeadOnly).socket);
  });

  return (socket) => {
    let received: Buffer = Buffer.alloc(0);
    const giveUp = (): void => void socket.destroy();
    const timer = setTimeout(giveUp, HEAD_MS).unref();
    const readHead = (bytes: Buffer): void => {
      received = Buffer.concat([received, bytes]);
      const found = received.toString('latin1', 0, MAX_HEAD_BYTES).search(HEAD_END);
      if (found < 0) {
        if (received.length >= MAX_HEAD_BYTES) giveUp();
        return;
      }
      clearTimeout(timer);
      socket.pause().off('data', readHead).off('end', giveUp);
      if (received.length > found + 4) socket.unshift(received.subarray(found + 4));
      const connection = new HeadOnly(socket);
      http.emit('connection', connection);
      connection.push(received.subarray(0, found + 4));
      socket.once('close', () => connection.destroy());
    };
    socket.on('data', readHead).once('end', giveUp);
    socket.on('error', () => {}).once('close', () => clearTimeout(timer));
  };
}
