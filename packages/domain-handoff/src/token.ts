import { randomUUID } from 'node:crypto';
import { SluicewayError } from '@sluiceway/core';
import { CompactEncrypt, compactDecrypt } from 'jose';
import { Failure } from './failure.js';
import type { Config } from './options.js';

export interface Claims {
  id: string;
  issuer: string;
  audience: string;
  issuedAt: number;
  expiresAt: number;
  /** The hash of the nonce in the browser that may use the token. */
  challenge: string;
  userId: string;
  extra: unknown;
}

const TYPE = 'sluiceway-handoff-v1';
const MAX_USER_BYTES = 8 * 1024;
/** Room for the longest token, with its base64 and its other claims. */
export const MAX_TOKEN_LENGTH = 2 * MAX_USER_BYTES;
// A token from a fast clock would live longer than it should, so little of that is forgiven.
const CLOCK_TOLERANCE_MS = 10_000;

export async function sealToken(
  config: Config,
  { challenge, userId, extra }: Pick<Claims, 'challenge' | 'userId' | 'extra'>,
): Promise<string> {
  const size = Buffer.byteLength(JSON.stringify([userId, extra]));
  if (size > MAX_USER_BYTES) {
    throw new SluicewayError(
      'HANDOFF_TOO_LARGE',
      `currentUser: id and extra take ${size} bytes as JSON; keep them to ${MAX_USER_BYTES}.`,
    );
  }
  const { id: kid, key } = await config.keyring.current();
  const issuedAt = Date.now();
  const claims: Claims = {
    id: randomUUID(),
    issuer: config.oldOrigin,
    audience: config.newOrigin,
    issuedAt,
    expiresAt: issuedAt + config.tokenLifetimeMs,
    challenge,
    userId,
    extra,
  };
  return new CompactEncrypt(Buffer.from(JSON.stringify(claims)))
    .setProtectedHeader({ alg: 'dir', enc: 'A256GCM', typ: TYPE, kid })
    .encrypt(key);
}

/** Base64 has spare bits, so several spellings decode alike. Only ours is taken. */
const isCanonical = (part: string): boolean =>
  Buffer.from(part, 'base64url').toString('base64url') === part;

async function decrypt(config: Config, token: string): Promise<Claims> {
  if (token.length > MAX_TOKEN_LENGTH || !token.split('.').every(isCanonical)) {
    throw new Failure('invalid-token');
  }
  try {
    const { plaintext } = await compactDecrypt(
      token,
      ({ typ, kid }) => config.keyring.find(typ === TYPE ? String(kid) : ''),
      { keyManagementAlgorithms: ['dir'], contentEncryptionAlgorithms: ['A256GCM'] },
    );
    return JSON.parse(Buffer.from(plaintext).toString());
  } catch (error) {
    throw error instanceof Failure ? error : new Failure('invalid-token');
  }
}

/** The claims of a token that is ours, for this site, and in date. It may yet be a replay. */
export async function openToken(config: Config, token: string): Promise<Claims> {
  const claims = await decrypt(config, token);
  if (claims.issuer !== config.oldOrigin || claims.audience !== config.newOrigin) {
    throw new Failure('wrong-site');
  }
  if (Date.now() >= claims.expiresAt) throw new Failure('expired');
  if (Date.now() < claims.issuedAt - CLOCK_TOLERANCE_MS) throw new Failure('clock-skew');
  return claims;
}
