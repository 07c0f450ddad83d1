import { createRedis } from '@sluiceway/redis';
import { expect, test } from 'vitest';
import { createSites } from './fixtures/sites.js';

// It connects lazily, and nothing here calls it.
const redis = createRedis({ url: 'redis://127.0.0.1:1' });
const iframeBetween = (oldOrigin, newOrigin) => ({
  shared: { oldOrigin, newOrigin, storage: { keys: ['a'], method: 'iframe' } },
});

test.each([
  [/oldOrigin is "old.test"; use a scheme/, { shared: { oldOrigin: 'old.test' } }],
  [/newOrigin is "https:\/\/new.test\/app"/, { shared: { newOrigin: 'https://new.test/app' } }],
  [/newOrigin holds a login; remove it\.$/, { shared: { newOrigin: 'https://a:b@new.test' } }],
  [/use another host/, { shared: { newOrigin: 'https://OLD.test/' } }],
  [/use https/, { shared: { newOrigin: 'http://new.test' } }],
  [/^(?!.*hunter2).*secret is missing or too short/, { shared: { secret: 'hunter2' } }],
  [/secret is missing/, { shared: { secret: [] } }],
  [/keyOverlap is "5s"; use 10000 ms or more/, { shared: { keyOverlap: '5s' } }],
  [/basePath is "\/"/, { shared: { basePath: '/' } }],
  [/storage.keys is "theme"/, { shared: { storage: { keys: 'theme' } } }],
  [/storage.maxBytes is 10000000/, { shared: { storage: { keys: ['a'], maxBytes: 1e7 } } }],
  [/"ttl" is not an option/, { shared: { ttl: 5 } }],
  [/except is \[ 'callback' \]/, { old: { except: ['callback'] } }],
  [/currentUser is undefined/, { old: { currentUser: undefined } }],
  [/either currentUser or sessionCookie/, { next: { currentUser: undefined } }],
  [/loginPath is "\/\/other.test"/, { next: { loginPath: '//other.test' } }],
  [/empty storage/, iframeBetween('https://old.example', 'https://new.example')],
  [/empty storage/, iframeBetween('https://old.co.uk', 'https://new.co.uk')],
  [/empty storage/, iframeBetween('https://old.github.io', 'https://new.github.io')],
  [/empty storage/, iframeBetween('http://old.shop.example', 'https://new.shop.example')],
])('a bad setting is refused with %s', (message, options) => {
  expect(() => createSites(redis, options)).toThrow(
    expect.objectContaining({ code: 'SETTING_INVALID', message: expect.stringMatching(message) }),
  );
});

test('the iframe method is offered for two hosts of one site', () => {
  const options = iframeBetween('https://shop.co.uk', 'https://app.shop.co.uk');
  expect(() => createSites(redis, options)).not.toThrow();
});
