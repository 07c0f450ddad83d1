import { SluicewayError } from '@sluiceway/core';
import { toError, withDeadline } from '@sluiceway/core/internal';
import { type HandoffFailureReason, handoffEvents } from './events.js';

/** Ends a handoff. It never leaves the package: the handlers turn it into an event. */
export class Failure extends Error {
  readonly reason: HandoffFailureReason;

  constructor(reason: HandoffFailureReason, cause?: unknown) {
    super(reason, { cause });
    this.reason = reason;
  }
}

/** Publishes the event for what was thrown. Anything but a `Failure` is the application's. */
export function reportFailure(site: 'old' | 'new', thrown: unknown): void {
  const { reason, cause } =
    thrown instanceof Failure ? thrown : new Failure('application-error', thrown);
  handoffEvents.failed.publish({
    site,
    reason,
    ...(cause !== undefined && { error: toError(cause) }),
  });
}

/** Calls one of the application's functions, so that one that hangs fails like one that throws. */
export async function callHook<Value>(
  name: string,
  timeoutMs: number,
  hook: () => Value | Promise<Value>,
): Promise<Value> {
  return withDeadline(Promise.resolve(hook()), timeoutMs, () => {
    throw new SluicewayError('HANDOFF_TIMEOUT', `${name} gave no answer in ${timeoutMs} ms.`);
  });
}
