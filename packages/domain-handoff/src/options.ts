import { type Duration, SluicewayError, toMs } from '@sluiceway/core';
import { checkChoice, checkInteger, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import { getDomain } from 'tldts';
import { createKeyring, type HandoffSecret, type Keyring } from './keyring.js';

/** Gives the answer to a request, or undefined for one that the application should answer. */
export type HandoffHandler<Context = void> = (
  request: Request,
  context: Context,
) => Promise<Response | undefined>;

export interface HandoffStorageOptions {
  /** The localStorage keys to move. A final `*` matches any ending. Earlier keys fit first. */
  keys: readonly string[];
  /** The most that moves, as UTF-8 JSON of keys and values. Default 256 KiB, at most 5 MiB. */
  maxBytes?: number;
  /** `'iframe'` keeps values off the servers, but needs two hosts of one site. Default `'visit'`. */
  method?: 'visit' | 'iframe';
}

/** Give both sites the same values. */
export interface HandoffOptions {
  /** Such as `'https://old.example'`. */
  oldOrigin: string;
  newOrigin: string;
  /** Random text of 32 characters or more, a list of such (the first encrypts), or a provider. */
  secret: HandoffSecret | (() => HandoffSecret | Promise<HandoffSecret>);
  /** Default: no storage moves. */
  storage?: HandoffStorageOptions;
  /** How long a token is valid. Default 10 s. */
  tokenLifetime?: Duration;
  /** How long each key encrypts. Default 12 h. */
  keyRotation?: Duration;
  /** How long past its period a key still decrypts. Default 5 m. */
  keyOverlap?: Duration;
  /** The deadline of each call of your functions. Default 10 s. */
  timeout?: Duration;
  /** Where both sites serve the handoff's own routes. Default `'/_handoff'`. */
  basePath?: string;
}

export interface Config {
  oldOrigin: string;
  newOrigin: string;
  basePath: string;
  storage: Required<HandoffStorageOptions> | undefined;
  tokenLifetimeMs: number;
  timeoutMs: number;
  keyring: Keyring;
}

export const SHARED_OPTIONS: readonly (keyof HandoffOptions)[] = [
  'oldOrigin',
  'newOrigin',
  'secret',
  'storage',
  'tokenLifetime',
  'keyRotation',
  'keyOverlap',
  'timeout',
  'basePath',
];

function checkOrigin(value: unknown, setting: string): URL {
  if (typeof value === 'string' && value.includes('@')) {
    throw new SluicewayError('SETTING_INVALID', `${setting} holds a login; remove it.`);
  }
  const url = typeof value === 'string' ? URL.parse(value) : null;
  if (url !== null && /^https?:\/\/[\w.:[\]-]+\/$/.test(url.href)) return url;
  throw invalidSetting(setting, value, "use a scheme and host alone, such as 'https://a.example'");
}

function siteOf({ protocol, hostname }: URL): string {
  return protocol + (getDomain(hostname, { allowPrivateDomains: true }) ?? hostname);
}

function checkStorage(
  storage: HandoffStorageOptions,
  setting: string,
  isOneSite: boolean,
): Required<HandoffStorageOptions> {
  checkOptions(storage, setting, ['keys', 'maxBytes', 'method']);
  const { keys, maxBytes = 256 * 1024, method = 'visit' } = storage;
  if (!Array.isArray(keys) || keys.length === 0 || keys.some((key) => typeof key !== 'string')) {
    throw invalidSetting(`${setting}.keys`, keys, "use a list such as ['theme', 'editor:*']");
  }
  checkInteger(maxBytes, `${setting}.maxBytes`, 1, 5 * 1024 * 1024);
  if (checkChoice(method, `${setting}.method`, ['visit', 'iframe']) === 'iframe' && !isOneSite) {
    throw invalidSetting(
      `${setting}.method`,
      method,
      "use 'visit', since the origins are different sites and the iframe would see empty storage",
    );
  }
  return { keys: [...keys], maxBytes, method };
}

export function readConfig(options: HandoffOptions, owner: string): Config {
  const from = checkOrigin(options.oldOrigin, `${owner}: oldOrigin`);
  const to = checkOrigin(options.newOrigin, `${owner}: newOrigin`);
  if (from.host === to.host) {
    throw invalidSetting(`${owner}: newOrigin`, to.origin, "use another host than oldOrigin's");
  }
  if (from.protocol === 'https:' && to.protocol === 'http:') {
    throw invalidSetting(`${owner}: newOrigin`, to.origin, 'use https, as oldOrigin does');
  }
  const { basePath = '/_handoff', storage } = options;
  if (typeof basePath !== 'string' || !/^(\/[\w-]+)+$/.test(basePath)) {
    throw invalidSetting(`${owner}: basePath`, basePath, "use a path such as '/_handoff'");
  }
  const tokenLifetimeMs = toMs(options.tokenLifetime ?? '10s', `${owner}: tokenLifetime`, 1);
  const timeoutMs = toMs(options.timeout ?? '10s', `${owner}: timeout`, 1);
  const keyring = createKeyring(options.secret, {
    setting: `${owner}: secret`,
    rotationMs: toMs(options.keyRotation ?? '12h', `${owner}: keyRotation`, 1000),
    // A shorter overlap would refuse good tokens at each rotation.
    overlapMs: toMs(options.keyOverlap ?? '5m', `${owner}: keyOverlap`, tokenLifetimeMs),
    timeoutMs,
  });
  return {
    oldOrigin: from.origin,
    newOrigin: to.origin,
    basePath,
    storage:
      storage === undefined
        ? undefined
        : checkStorage(storage, `${owner}: storage`, siteOf(from) === siteOf(to)),
    tokenLifetimeMs,
    timeoutMs,
    keyring,
  };
}
