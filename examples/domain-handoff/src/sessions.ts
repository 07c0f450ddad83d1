import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';

export interface Sessions {
  find(req: IncomingMessage): { sessionId: string; userId: string } | undefined;
  /** Gives the Set-Cookie header. */
  start(userId: string): { 'set-cookie': string };
  end(sessionId: string): void;
}

/** Stands for a product's own session store. */
export function createSessions(): Sessions {
  const users = new Map<string, string>();
  return {
    find(req: IncomingMessage): ReturnType<Sessions['find']> {
      const sessionId = /(?:^|; )sid=([\w-]+)/.exec(req.headers.cookie ?? '')?.[1] ?? '';
      const userId = users.get(sessionId);
      return userId === undefined ? undefined : { sessionId, userId };
    },
    start(userId: string): { 'set-cookie': string } {
      const sessionId = randomUUID();
      users.set(sessionId, userId);
      return { 'set-cookie': `sid=${sessionId}; Path=/; HttpOnly; SameSite=Lax` };
    },
    end: (sessionId: string): void => void users.delete(sessionId),
  };
}
