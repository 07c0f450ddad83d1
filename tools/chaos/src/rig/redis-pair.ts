import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { eventually, type RedisServer, startRedis } from '@sluiceway/harness';
import { now, type Recorder } from '../history.js';

const FLAGS = [
  // Redis writes the file before it answers. Only a crash of the machine would need the sync.
  ...['--appendonly', 'yes', '--appendfsync', 'no'],
  ...['--repl-diskless-sync-delay', '0', '--repl-backlog-size', '256kb'],
];

/** A primary and its replica behind one address, as hosted services have them. */
export class RedisPair {
  /** Called when the address must lead to another port. */
  onMove: () => void = () => {};

  private constructor(
    public primary: RedisServer,
    private replica: RedisServer,
    private readonly record: Recorder,
  ) {}

  static async start(record: Recorder): Promise<RedisPair> {
    const pair = new RedisPair(await startRedis(FLAGS), await startRedis(FLAGS), record);
    await pair.#follow();
    return pair;
  }

  async restart(downMs: number): Promise<void> {
    await this.primary.kill();
    await delay(downMs);
    await this.primary.start();
  }

  async wipe(downMs: number): Promise<void> {
    const [, folder] = (await this.primary.client.config('GET', 'dir')) as [string, string];
    await this.primary.kill();
    this.record({ type: 'loss', from: 0 });
    for (const name of ['appendonlydir', 'appendonly.aof', 'dump.rdb']) {
      rmSync(join(folder, name), { recursive: true, force: true });
    }
    await delay(downMs);
    await this.primary.start();
  }

  /** The primary dies with `lagMs` of writes that its replica never got. */
  async failOver(lagMs: number): Promise<void> {
    const from = await this.#untilInStep();
    await this.replica.client.replicaof('NO', 'ONE');
    await delay(lagMs);
    await this.primary.kill();
    this.record({ type: 'loss', from });
    this.#swap();
    await this.replica.start();
    await this.#follow();
  }

  /** The two change roles and lose nothing. Clients stay connected to what is now a replica. */
  async switchOver(): Promise<void> {
    await this.#untilInStep();
    await this.primary.client.call('FAILOVER');
    await eventually(async () =>
      /role:slave.*master_failover_state:no-failover/s.test(await this.primary.client.info()),
    );
    this.#swap();
  }

  async stop(): Promise<void> {
    await Promise.all([this.primary.stop(), this.replica.stop()]);
  }

  #swap(): void {
    [this.primary, this.replica] = [this.replica, this.primary];
    this.onMove();
  }

  async #follow(): Promise<void> {
    await eventually(() => this.replica.client.replicaof('127.0.0.1', this.primary.port));
  }

  /** Gives a time up to which the replica has every write, in its own file too. */
  async #untilInStep(): Promise<number> {
    const isSound = /aof_rewrite_in_progress:0\s+aof_rewrite_scheduled:0.*master_link_status:up/s;
    return eventually(async () => {
      if (!isSound.test(await this.replica.client.info())) return false;
      const askedAt = now();
      await this.primary.client.publish('in-step', '');
      return (await this.primary.client.wait(1, 1_000)) === 1 && askedAt;
    });
  }
}
