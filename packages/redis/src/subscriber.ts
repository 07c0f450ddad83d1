import { type Client, duplicateClient } from './client.js';
import { Connection } from './connection.js';

type Listener = (message: string | undefined) => void;

/** The one pub/sub connection that all of a `Redis`'s signals share. */
export class Subscriber {
  readonly #listeners = new Map<string, Set<Listener>>();
  readonly #connection: Connection;

  constructor(
    client: Client,
    private readonly timeoutMs: number,
  ) {
    this.#connection = new Connection(duplicateClient(client), true);
    let wasReady = false;
    this.#connection.client
      .on('message', (channel: string, message: string) => this.#tell(channel, message))
      .on('ready', () => {
        if (wasReady) this.#resubscribe();
        wasReady = true;
      });
  }

  async subscribe(channel: string, listener: Listener): Promise<() => void> {
    const listeners = this.#listeners.get(channel) ?? new Set();
    const own: Listener = (message) => listener(message);
    this.#listeners.set(channel, listeners.add(own));
    const unsubscribe = (): void => {
      if (!listeners.delete(own) || listeners.size > 0) return;
      this.#listeners.delete(channel);
      // If this fails the connection is down, and the subscription has gone with it.
      this.#send('unsubscribe', channel).catch(() => {});
    };
    try {
      await this.#send('subscribe', channel);
    } catch (error) {
      unsubscribe();
      throw error;
    }
    return unsubscribe;
  }

  close(): Promise<void> {
    this.#listeners.clear();
    return this.#connection.close(0);
  }

  #send(command: 'subscribe' | 'unsubscribe', channel: string): Promise<unknown> {
    return this.#connection.call(async (client) => {
      // A call that waited for the connection may have been overtaken by its opposite.
      if (this.#listeners.has(channel) === (command === 'subscribe'))
        await client[command](channel);
    }, this.timeoutMs);
  }

  #resubscribe(): void {
    for (const channel of this.#listeners.keys()) {
      // If this fails the connection is down again, and its return brings us back here.
      this.#send('subscribe', channel).then(
        () => this.#tell(channel, undefined),
        () => {},
      );
    }
  }

  #tell(channel: string, message: string | undefined): void {
    for (const listener of this.#listeners.get(channel) ?? []) listener(message);
  }
}
