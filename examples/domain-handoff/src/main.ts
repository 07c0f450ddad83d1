import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  createNewSiteHandoff,
  createOldSiteHandoff,
  type HandoffNodeContext,
  handoffEvents,
  handoffListener,
} from '@sluiceway/domain-handoff';
import { startEmbeddedRedis } from '@sluiceway/embedded-redis';
import { openIdMap } from '@sluiceway/migration-core';
import { createRedis } from '@sluiceway/redis';
import { mergeFirstUser, SOURCE_NAME } from './merge.js';
import { newPages, oldPages } from './pages.js';
import { createSessions } from './sessions.js';

async function listen(server: Server, host: string): Promise<string> {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://${host}:${(server.address() as AddressInfo).port}`;
}

const folder = mkdtempSync(join(tmpdir(), 'domain-handoff-'));
const embedded = await startEmbeddedRedis();
const redis = createRedis({ url: embedded.url });
const idMap = openIdMap(await mergeFirstUser(folder, redis));

const [oldServer, newServer] = [createServer(), createServer()];
const [oldSessions, newSessions] = [createSessions(), createSessions()];
const shared = {
  // Browsers resolve these to loopback, and treat them as different sites.
  oldOrigin: await listen(oldServer, 'old.localhost'),
  newOrigin: await listen(newServer, 'new.localhost'),
  secret: randomBytes(32).toString('base64'),
  storage: { keys: ['theme'] },
};

const oldSite = createOldSiteHandoff<HandoffNodeContext>({
  ...shared,
  except: ['/sign-in', '/sign-in/*'],
  currentUser(_request, { req }) {
    const session = oldSessions.find(req);
    return session && { id: session.userId, extra: session.sessionId };
  },
});

const newSite = createNewSiteHandoff<HandoffNodeContext>(redis, {
  ...shared,
  // The merge gave each user a new id. One who has not moved has none, and is not logged in.
  mapUser: (oldUser) => idMap.get(SOURCE_NAME, 'users', oldUser.id),
  currentUser: (_request, { req }) => newSessions.find(req)?.userId,
  startSession(user) {
    // Otherwise an old link would undo a logout on the new site.
    oldSessions.end(String(user.extra));
    return newSessions.start(user.id);
  },
});

oldServer.on('request', handoffListener(oldSite, oldPages(oldSessions)));
newServer.on('request', handoffListener(newSite, newPages(newSessions)));
handoffEvents.completed.subscribe(({ outcome }) => console.log(`Handoff completed: ${outcome}`));
handoffEvents.failed.subscribe(({ reason }) => console.log(`Handoff failed: ${reason}`));

const stopped = Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
console.log(`Open ${shared.oldOrigin}/sign-in and press Ctrl-C when done.`);
await stopped;
for (const server of [oldServer, newServer]) server.close().closeAllConnections();
await Promise.all([idMap.close(), redis.close()]);
await embedded.close();
rmSync(folder, { recursive: true });
