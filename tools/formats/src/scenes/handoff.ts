import { createNewSiteHandoff, createOldSiteHandoff } from '@sluiceway/domain-handoff';
import { DECADES_MS } from '../fixtures.js';
import type { Scene } from '../scene.js';

const shared = {
  oldOrigin: 'https://old.test',
  newOrigin: 'https://new.test',
  secret: 'a secret of more than thirty-two characters',
  tokenLifetime: DECADES_MS,
  keyOverlap: DECADES_MS,
};

/** What a handoff's page tells its script to do. */
async function stepOf(page: Response): Promise<Record<string, string>> {
  const text = /data-step="([^"]*)"/.exec(await page.text())?.[1] ?? '';
  return JSON.parse(text.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code)));
}

/** One browser that has moved, and one that holds a token but has not delivered it. */
export const handoff: Scene = async (redis) => {
  const oldSite = createOldSiteHandoff({ ...shared, currentUser: () => 'user-7' });
  const newSite = createNewSiteHandoff(redis, {
    ...shared,
    sessionCookie: 'sid',
    startSession() {},
  });

  async function travel(toTheEnd: boolean): Promise<object> {
    const jar = new Map<string, string>();
    async function send(url = '', origin = '', message?: object): Promise<Response> {
      const isNew = url.startsWith(shared.newOrigin);
      const cookie = isNew ? [...jar].map((pair) => pair.join('=')).join('; ') : '';
      const headers = { cookie, origin, accept: 'text/html' };
      const post = message && { method: 'POST', body: JSON.stringify(message) };
      const request = new Request(url, { headers, ...post });
      const response = (await (isNew ? newSite : oldSite)(request)) as Response;
      for (const line of isNew ? response.headers.getSetCookie() : []) {
        const [name = '', value = ''] = line.split(/[=;]/);
        if (value === '') jar.delete(name);
        else jar.set(name, value);
      }
      const location = response.headers.get('location');
      return location === null ? response : send(location);
    }

    let step = await stepOf(await send(`${shared.newOrigin}/reports`));
    while (step.step === 'go') step = await stepOf(await send(step.url));
    const { receiveUrl, token } = step;
    if (toTheEnd) {
      const { finishUrl } = await stepOf(await send(receiveUrl, shared.oldOrigin, { token }));
      await send(finishUrl, shared.newOrigin, { token });
    }
    return { cookies: Object.fromEntries(jar), receiveUrl, token };
  }

  const browsers = { moved: await travel(true), midway: await travel(false) };
  return { 'browsers.json': `${JSON.stringify(browsers, null, 2)}\n` };
};
