import type { Cluster, Redis as IoRedis } from 'ioredis';
import { type Client, duplicateClient, isCluster, OWN_OPTIONS } from './client.js';
import { Connection } from './connection.js';

type Listener = (message: string | undefined) => void;

/**
 * A connection to one node, which moves to another when it drops: every node hears every signal.
 * ioredis's own Cluster subscriber moves without a word, so listeners would not know to read again.
 */
function roamingClient(cluster: Cluster): Client {
  const pickNode = (): IoRedis | undefined => {
    const nodes = cluster.nodes('master');
    return nodes[Math.floor(Math.random() * nodes.length)];
  };
  const client = (pickNode() as IoRedis).duplicate(OWN_OPTIONS);
  return client.on('close', () => {
    const { host, port } = (pickNode() ?? client).options;
    Object.assign(client.options, { host, port });
  });
}

/** The one pub/sub connection that all of a `Redis`'s signals share. */
export class Subscriber {
  readonly #listeners = new Map<string, Set<Listener>>();
  #connection: Connection | undefined;
  #closed = false;

  constructor(
    private readonly main: Connection,
    private readonly timeoutMs: number,
  ) {}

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

  async close(): Promise<void> {
    this.#closed = true;
    this.#listeners.clear();
    await this.#connection?.close(0);
  }

  #open(client: Client): void {
    if (this.#connection !== undefined || this.#closed) return;
    const own = isCluster(client) ? roamingClient(client) : duplicateClient(client);
    this.#connection = new Connection(own, true);
    let wasReady = false;
    own
      .on('message', (channel: string, message: string) => this.#tell(channel, message))
      .on('ready', () => {
        if (wasReady) this.#resubscribe();
        wasReady = true;
      });
  }

  async #send(command: 'subscribe' | 'unsubscribe', channel: string): Promise<void> {
    // A Cluster's nodes are known only once it is connected.
    if (this.#connection === undefined && command === 'subscribe') {
      await this.main.call(async (client) => this.#open(client), this.timeoutMs);
    }
    await this.#connection?.call(async (client) => {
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
