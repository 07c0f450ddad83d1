import { channel } from 'node:diagnostics_channel';

/** A typed `node:diagnostics_channel`. Listeners run synchronously and must not throw. */
export interface EventChannel<Event> {
  readonly name: string;
  /** Check this before building an event on a hot path. */
  readonly hasSubscribers: boolean;
  publish(event: Event): void;
  /** Returns the function that unsubscribes. */
  subscribe(listener: (event: Event) => void): () => void;
}

/** The channel `sluiceway:<name>`. Channels of one name are the same across package copies. */
export function createChannel<Event>(name: string): EventChannel<Event> {
  const inner = channel(`sluiceway:${name}`);
  return {
    name: `sluiceway:${name}`,
    get hasSubscribers(): boolean {
      return inner.hasSubscribers;
    },
    publish: (event: Event): void => inner.publish(event),
    subscribe(listener: (event: Event) => void): () => void {
      const forward = (event: unknown): void => listener(event as Event);
      inner.subscribe(forward);
      return () => void inner.unsubscribe(forward);
    },
  };
}
