/**
 * `hold` parks jobs until the switch is cleared, `dead` sends them to the dead set unrun, and
 * `blackhole` drops them, both at enqueue and from the queue.
 */
export type KillswitchMode = 'hold' | 'dead' | 'blackhole';

/** From the one that loses least to the one that loses most. */
export const MODES: readonly KillswitchMode[] = ['hold', 'dead', 'blackhole'];

export interface KillswitchEntry {
  /** A job's name, or a pattern in which `*` stands for any text. */
  name: string;
  mode: KillswitchMode;
  /** Whether running jobs are aborted. */
  abort: boolean;
  /** `ruby` is a field in one of sidekiq-killswitch's hashes that was not written from here. */
  source: 'redis' | 'ruby' | 'provider';
  reason?: string;
  author?: string;
  setAt?: number;
  expiresAt?: number;
}
