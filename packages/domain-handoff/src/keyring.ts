import { hkdfSync } from 'node:crypto';
import { SluicewayError } from '@sluiceway/core';
import { pause } from '@sluiceway/core/internal';
import { callHook, Failure } from './failure.js';

/** One secret, or several while you replace one: the first encrypts, and all decrypt. */
export type HandoffSecret = string | readonly string[];

export interface Keyring {
  /** The key that encrypts now. Its id is `<period>.<the secret's fingerprint>`. */
  current(): Promise<{ id: string; key: Uint8Array }>;
  /** The key of that id, while it still decrypts. */
  find(id: string): Promise<Uint8Array>;
}

interface KeyringOptions {
  setting: string;
  rotationMs: number;
  overlapMs: number;
  timeoutMs: number;
}

/** Secrets by fingerprint, in their given order. */
type Secrets = Map<string, string>;
type ReadSecrets = (notBefore: number) => Promise<Secrets>;

const MIN_SECRET_LENGTH = 32;
// How soon a secret that was removed from the vault stops working.
const CACHE_MS = 60_000;
// Anyone can send a token with an unknown key, and must not be able to flood the vault with it.
const READ_GAP_MS = 1000;

const derive = (secret: string, purpose: string, length: number): Buffer =>
  Buffer.from(hkdfSync('sha256', secret, 'sluiceway:domain-handoff:v1', purpose, length));

function checkSecrets(value: unknown, setting: string): Secrets {
  const list: unknown[] = Array.isArray(value) ? value : [value];
  const isSecret = (item: unknown): item is string =>
    typeof item === 'string' && item.length >= MIN_SECRET_LENGTH;
  if (list.length === 0 || !list.every(isSecret)) {
    throw new SluicewayError(
      'SETTING_INVALID',
      `${setting} is missing or too short; use random text of ${MIN_SECRET_LENGTH} characters or more, such as the output of \`openssl rand -base64 32\`.`,
    );
  }
  return new Map(list.map((secret) => [derive(secret, 'id', 6).toString('hex'), secret]));
}

/** Shares one call of the provider among all who can use an answer of that age. */
function cacheProvider(provide: () => unknown, options: KeyringOptions): ReadSecrets {
  let last: { readAt: number; secrets: Promise<Secrets> } | undefined;
  let hasFailed = false;

  async function read(waitMs: number): Promise<Secrets> {
    hasFailed = false;
    try {
      if (waitMs > 0) await pause(waitMs);
      const provided = await callHook(options.setting, options.timeoutMs, provide);
      return checkSecrets(provided, `${options.setting}'s result`);
    } catch (error) {
      hasFailed = true;
      throw new Failure('keys-unavailable', error);
    }
  }

  return (notBefore: number): Promise<Secrets> => {
    if (last === undefined || hasFailed || last.readAt < notBefore) {
      const now = performance.now();
      const readAt = last === undefined ? now : Math.max(now, last.readAt + READ_GAP_MS);
      last = { readAt, secrets: read(readAt - now) };
    }
    return last.secrets;
  };
}

/** Each period's key is derived from the secret, so that hosts rotate together without talking. */
export function createKeyring(secret: unknown, options: KeyringOptions): Keyring {
  const { rotationMs, overlapMs } = options;
  let readSecrets: ReadSecrets;
  if (typeof secret === 'function') {
    readSecrets = cacheProvider(secret as () => unknown, options);
  } else {
    const secrets = checkSecrets(secret, options.setting);
    readSecrets = async (): Promise<Secrets> => secrets;
  }
  const keyOf = (from: string, period: number): Uint8Array => derive(from, `key:${period}`, 32);

  return {
    async current(): Promise<{ id: string; key: Uint8Array }> {
      const [first] = await readSecrets(performance.now() - CACHE_MS);
      const [fingerprint, newest] = first as [string, string];
      const period = Math.floor(Date.now() / rotationMs);
      return { id: `${period}.${fingerprint}`, key: keyOf(newest, period) };
    },

    async find(id: string): Promise<Uint8Array> {
      const [, digits, fingerprint] = /^(\d{1,12})\.([\da-f]{12})$/.exec(id) ?? [];
      if (fingerprint === undefined) throw new Failure('invalid-token');
      const period = Number(digits);
      if (Date.now() >= (period + 1) * rotationMs + overlapMs) throw new Failure('retired-key');
      if (Date.now() < period * rotationMs - overlapMs) throw new Failure('clock-skew');
      const askedAt = performance.now();
      const found =
        (await readSecrets(askedAt - CACHE_MS)).get(fingerprint) ??
        // The old site may have read a new secret before we did.
        (await readSecrets(askedAt)).get(fingerprint);
      if (found === undefined) throw new Failure('retired-key');
      return keyOf(found, period);
    },
  };
}
