import { createHash, timingSafeEqual } from 'node:crypto';
import { SluicewayError } from '@sluiceway/core';
import { checkFunction, quote } from '@sluiceway/core/internal';
import { listOf } from '../collections.js';
import { checkMergeName } from '../ledger/store.js';

const MIN_TOKEN_LENGTH = 16;

/** Gives the name of the source that a request speaks for, or undefined to refuse it. */
export type Authenticate = (request: Request) => string | undefined | Promise<string | undefined>;

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

// Never with the value, which is a secret.
const invalid = (message: string): Error =>
  new SluicewayError('SETTING_INVALID', `createAcquisitionsApi: ${message}.`);

export function authenticatorOf(
  tokens: Readonly<Record<string, string | readonly string[]>> | undefined,
  authenticate: Authenticate | undefined,
): Authenticate {
  if ((tokens === undefined) === (authenticate === undefined))
    throw invalid('give either tokens or authenticate');
  if (authenticate !== undefined) {
    checkFunction(authenticate, 'createAcquisitionsApi: authenticate');
    return authenticate;
  }
  if (typeof tokens !== 'object' || tokens === null)
    throw invalid("tokens must be an object, by the source's name");
  const known: [Buffer, string][] = [];
  for (const [source, given] of Object.entries(tokens)) {
    for (const token of listOf(given ?? '')) {
      if (typeof token !== 'string' || !/^[!-~]+$/.test(token) || token.length < MIN_TOKEN_LENGTH) {
        throw invalid(
          `a token of ${quote(source)} must be ${MIN_TOKEN_LENGTH} or more visible ASCII characters`,
        );
      }
      if (known.some(([other]) => other.equals(digest(token))))
        throw invalid('a token is given twice');
      known.push([digest(token), checkMergeName(source)]);
    }
  }
  return (request) => {
    const given = digest(
      /^bearer +(\S+)$/i.exec(request.headers.get('authorization') ?? '')?.[1] ?? '',
    );
    return known.find(([token]) => timingSafeEqual(token, given))?.[1];
  };
}
