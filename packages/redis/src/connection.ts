import { setImmediate } from 'node:timers';
import { SluicewayError } from '@sluiceway/core';
import { pause, Roster, toError, withDeadline } from '@sluiceway/core/internal';
import { addressOf, type Client, DEMOTED, isCluster, resumeIfInterrupted } from './client.js';
import { createCork } from './cork.js';
import { redisEvents } from './events.js';

// After each of these Redis ran nothing, and will soon be able to.
const NOT_NOW = /^(LOADING|TRYAGAIN|CLUSTERDOWN|MASTERDOWN|BUSY) /;
const REDIRECTED = /^(MOVED|ASK) /;
const BAD_LOGIN = /\b(WRONGPASS|NOAUTH)\b|invalid password|DB index is out of range/;
// A shorter silence is more likely a busy server than a dead socket.
const SILENCE_MS = 2_000;
const RETRY_WAIT_MS = 25;

interface Waiter {
  resolve(): void;
  reject(error: Error): void;
}

/** Whether the same call can succeed later, or on another server. */
export function isPassing({ name, message }: Error): boolean {
  return name !== 'ReplyError' || [NOT_NOW, REDIRECTED, DEMOTED].some((text) => text.test(message));
}

/** One ioredis client, with deadlines, retries of calls that Redis did not run, and clear errors. */
export class Connection {
  readonly address: string;
  readonly #waiters = new Set<Waiter>();
  readonly #inFlight = new Roster<(error: Error) => void>();
  readonly #cork: () => void;
  #lastError: Error | undefined;
  #wasReady: boolean;
  #replies = 0;
  #closed = false;
  #onIdle: (() => void) | undefined;

  constructor(
    readonly client: Client,
    private readonly isOurs: boolean,
  ) {
    this.address = addressOf(client);
    this.#cork = createCork(client);
    this.#wasReady = client.status === 'ready';
    client.on('ready', this.#onReady).on('error', this.#onError).on('close', this.#onClose);
    client.on('end', this.#wakeWaiters);
  }

  /** Runs `send` when the client is ready. It is never started after the deadline. */
  call<Reply>(send: (client: Client) => Promise<Reply>, timeoutMs: number): Promise<Reply> {
    if (this.#closed) return Promise.reject(this.#closedError());
    const waiter: Waiter & { expired: boolean } = { resolve() {}, reject() {}, expired: false };
    const replies = this.#replies;
    return new Promise<Reply>((resolve, reject) => {
      const fail = (error: Error): void => {
        waiter.expired = true;
        this.#waiters.delete(waiter);
        end();
        reject(error);
      };
      const end = (): void => {
        clearTimeout(timer);
        if (this.#inFlight.delete(seat) && this.#inFlight.size === 0) this.#onIdle?.();
      };
      // After a stall, timers run before I/O: let a reply that has already arrived win.
      const timer = setTimeout(setImmediate, timeoutMs, () => {
        if (seat.item === undefined) return;
        fail(this.#lateError(timeoutMs));
        // On Cluster the other shards go on answering.
        const isSilent = this.#replies === replies || isCluster(this.client);
        if (timeoutMs >= SILENCE_MS && isSilent) this.#leaveSilentServer();
      });
      const seat = this.#inFlight.add(fail);
      this.#sendUntilRun(send, waiter).then((reply) => {
        if (!waiter.expired) this.#replies++;
        end();
        resolve(reply as Reply);
      }, fail);
    });
  }

  async close(graceMs: number): Promise<void> {
    this.#closed = true;
    if (this.#inFlight.size > 0 && this.client.status !== 'reconnecting') {
      const idle = new Promise<void>((resolve) => {
        this.#onIdle = resolve;
      });
      await withDeadline(idle, graceMs, () => {});
    }
    for (const fail of this.#inFlight.list()) fail(this.#closedError());
    this.client
      .off('ready', this.#onReady)
      .off('close', this.#onClose)
      .off('end', this.#wakeWaiters);
    if (!this.isOurs) return void this.client.off('error', this.#onError);
    // A socket that was still opening starts Sentinel's watchers when it opens.
    this.client.on('connect', () => this.client.disconnect()).disconnect();
  }

  async #sendUntilRun<Reply>(
    send: (client: Client) => Promise<Reply>,
    waiter: Waiter & { expired: boolean },
  ): Promise<Reply | undefined> {
    while (!waiter.expired) {
      if (this.client.status !== 'ready') {
        await this.#untilReady(waiter);
        continue;
      }
      try {
        this.#cork();
        return await send(this.client);
      } catch (thrown) {
        const error = toError(thrown);
        if (error.name === 'ReplyError') this.#prepareResend(error);
        if (error.name !== 'MaxRetriesPerRequestError') this.#lastError = error;
        // Calls that lost their connection queue up at once, and so keep their order.
        if (this.client.status === 'ready') await pause(RETRY_WAIT_MS);
      }
    }
    return undefined;
  }

  #untilReady(waiter: Waiter): Promise<void> {
    if (this.client.status === 'end' && !this.isOurs) return Promise.reject(this.#unreachable());
    if (this.client.status === 'wait' || this.client.status === 'end') {
      // The error event reports a failure.
      this.client.connect().catch(() => {});
    }
    return new Promise((resolve, reject) => {
      this.#waiters.add(Object.assign(waiter, { resolve, reject }));
    });
  }

  /** Throws, unless the reply says that a later attempt, or one on another server, can succeed. */
  #prepareResend(reply: Error): void {
    const isRedirected = REDIRECTED.test(reply.message);
    if (isRedirected && !isCluster(this.client)) {
      const message = `Redis at ${this.address} is part of a Cluster; use redis+cluster://${this.address}.`;
      throw new SluicewayError('REDIS_REFUSED', message);
    }
    if (!isPassing(reply)) throw this.refusal(reply);
    if (isRedirected || DEMOTED.test(reply.message)) this.#findPrimary();
  }

  #findPrimary(): void {
    if (isCluster(this.client)) this.client.refreshSlotsCache();
    else if (this.client.status === 'ready') this.client.disconnect(true);
  }

  /** A host that vanished closes no socket, and TCP takes minutes to notice. */
  #leaveSilentServer(): void {
    if (this.isOurs) this.#findPrimary();
  }

  readonly #onReady = (): void => {
    this.#wasReady = true;
    this.#lastError = undefined;
    redisEvents.connected.publish({ address: this.address });
    this.#wakeWaiters();
  };

  readonly #wakeWaiters = (): void => {
    for (const waiter of this.#waiters) waiter.resolve();
    this.#waiters.clear();
  };

  readonly #onClose = (): void => {
    const error = this.#lastError && new Error(this.#lastError.message);
    redisEvents.disconnected.publish({ address: this.address, error });
  };

  readonly #onError = (reported: Error & { lastNodeError?: Error }): void => {
    const error = reported.lastNodeError ?? reported;
    this.#lastError = error;
    resumeIfInterrupted(this.client, error);
    const isBadLogin = BAD_LOGIN.test(error.message);
    // ioredis would carry on in database 0.
    if (isBadLogin && this.isOurs) this.client.disconnect();
    // A restart is waited out, but a server that never answered is probably a wrong address.
    if (this.#wasReady && !isBadLogin) return;
    for (const waiter of this.#waiters) {
      waiter.reject(isBadLogin ? this.refusal(error) : this.#unreachable());
    }
    this.#waiters.clear();
  };

  // ioredis attaches the failed command, AUTH's password included, so its errors are never causes.
  refusal(error: Error): SluicewayError {
    const code = BAD_LOGIN.test(error.message) ? 'REDIS_AUTH' : 'REDIS_REFUSED';
    return new SluicewayError(code, `Redis at ${this.address} refused: ${error.message}`);
  }

  #unreachable(): SluicewayError {
    const cause = this.#lastError as (Error & { code?: string }) | undefined;
    const reason = cause?.code ?? cause?.message ?? 'not connected';
    return new SluicewayError(
      'REDIS_UNREACHABLE',
      `Cannot reach Redis at ${this.address} (${reason}); check the address and that it is running.`,
    );
  }

  #lateError(timeoutMs: number): SluicewayError {
    if (this.client.status !== 'ready') return this.#unreachable();
    const reason = this.#lastError === undefined ? '' : ` (${this.#lastError.message})`;
    return new SluicewayError(
      'REDIS_TIMEOUT',
      `Redis at ${this.address} did not answer within ${timeoutMs} ms${reason}.`,
    );
  }

  #closedError(): SluicewayError {
    return new SluicewayError('REDIS_CLOSED', `The connection to ${this.address} was closed.`);
  }
}
