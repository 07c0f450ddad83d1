import type { Redis } from '@sluiceway/redis';
import { createMirror, type Mirror } from '@sluiceway/redis/internal';
import { killswitchEvents } from './events.js';
import { createMatcher, type Matcher } from './matching.js';
import type { KillswitchEntry } from './switch.js';
import { SIGNAL, type StoredSwitches, type SwitchStore } from './switch-store.js';

const DAY_MS = 86_400_000;

/** This process's copy of the switches. */
export class Switchboard {
  /** Undefined until the switches have been read once. */
  match: Matcher | undefined;
  onChange: (match: Matcher) => void = () => {};
  readonly #mirror: Mirror<StoredSwitches>;
  readonly #askProvider: (() => Promise<KillswitchEntry[]>) | undefined;
  readonly #intervalMs: number;
  readonly #withdraw: () => void;
  #provided: KillswitchEntry[] | undefined;
  #applied = '';
  #providerTimer: NodeJS.Timeout | undefined;
  #expiryTimer: NodeJS.Timeout | undefined;
  #isFollowing = false;
  #closed = false;

  constructor(
    redis: Redis,
    store: SwitchStore,
    askProvider: (() => Promise<KillswitchEntry[]>) | undefined,
    intervalMs: number | undefined,
  ) {
    // Neither Ruby nor a provider sends a signal, so only a quick poll sees them within a second.
    this.#intervalMs = intervalMs ?? 500;
    this.#askProvider = askProvider;
    this.#provided = askProvider === undefined ? [] : undefined;
    this.#mirror = createMirror(redis, {
      signal: SIGNAL,
      interval: intervalMs ?? (store.sharesWithRuby ? 500 : 5_000),
      load: () => store.read(),
      onLoad: () => this.#apply(),
    });
    this.#withdraw = redis.onClose(() => this.close());
  }

  /** Starts following. After a failure the polls go on, and it can be called again. */
  async ready(): Promise<void> {
    this.#isFollowing = true;
    if (this.#askProvider !== undefined && !this.#closed) {
      this.#providerTimer ??= setInterval(() => this.#followProvider(), this.#intervalMs).unref();
    }
    await Promise.all([this.#mirror.ready(), this.#provided ?? this.#followProvider()]);
  }

  /** Reads Redis again, if this process follows it at all. */
  async refresh(): Promise<void> {
    if (this.#isFollowing) await this.#mirror.refresh();
  }

  close(): void {
    this.#closed = true;
    this.#mirror.close();
    this.#withdraw();
    clearInterval(this.#providerTimer);
    clearTimeout(this.#expiryTimer);
  }

  async #followProvider(): Promise<void> {
    this.#provided = await this.#askProvider?.();
    this.#apply();
  }

  #apply(): void {
    const stored = this.#mirror.state;
    if (stored === undefined || this.#provided === undefined) return;
    const now = performance.now() + stored.clockOffsetMs;
    const timeLeft = ({ expiresAt }: KillswitchEntry): number =>
      expiresAt === undefined ? DAY_MS : expiresAt - now;
    const switches = [...stored.switches.filter((each) => timeLeft(each) > 0), ...this.#provided];
    clearTimeout(this.#expiryTimer);
    const nextExpiryMs = switches.reduce((ms, each) => Math.min(ms, timeLeft(each)), DAY_MS);
    if (!this.#closed) this.#expiryTimer = setTimeout(() => this.#apply(), nextExpiryMs).unref();
    const text = JSON.stringify(switches);
    if (text === this.#applied) return;
    this.#applied = text;
    this.match = createMatcher(switches);
    this.onChange(this.match);
    killswitchEvents.changed.publish({ switches });
  }
}
