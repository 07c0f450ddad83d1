import { createHash, timingSafeEqual } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { decodeText, invalidSetting, quote, toError } from '@sluiceway/core/internal';
import apacheMd5 from 'apache-md5';
import { compare } from 'bcryptjs';
// @ts-expect-error The package has no types.
import unixCrypt from 'unix-crypt-td-js';

type Verify = (password: Buffer, hash: string) => boolean | Promise<boolean>;

function digest(algorithm: string, data: string | Buffer): Buffer {
  return createHash(algorithm).update(data).digest();
}

function same(first: string, second: string): boolean {
  return timingSafeEqual(digest('sha256', first), digest('sha256', second));
}

const SCHEMES: [shape: RegExp, verify: Verify][] = [
  [/^\$2[aby]\$\d\d\$[./\w]{53}$/, (password, hash) => compare(password.toString(), hash)],
  [
    /^\$(apr1|1)\$[^$]{0,8}\$[./\w]{22}$/,
    (password, hash) => same(apacheMd5(password.toString('latin1'), hash), hash),
  ],
  [
    /^\{SHA\}[+/\w]{27}=$/,
    (password, hash) => same(`{SHA}${digest('sha1', password).toString('base64')}`, hash),
  ],
  [
    /^[./a-zA-Z\d]{13}$/,
    (password, hash) => same(unixCrypt([...password], hash.slice(0, 2)), hash),
  ],
];

const MAX_REMEMBERED = 1000;
// htpasswd takes 255 bytes, and the time of an MD5 check grows with the length.
const MAX_CREDENTIAL_BYTES = 1024;

interface User {
  hash: string;
  verify: Verify;
}

async function readUsers(file: string, setting: string): Promise<Map<string, User>> {
  const bytes = await readFile(file).catch((error) => {
    throw invalidSetting(setting, file, `it cannot be read (${toError(error).message})`);
  });
  const text = decodeText(bytes);
  if (text === undefined) throw invalidSetting(setting, file, 'save it as UTF-8');
  const users = new Map<string, User>();
  for (const [index, untrimmed] of text.split('\n').entries()) {
    const line = untrimmed.trim();
    if (line === '' || line.startsWith('#')) continue;
    const [name = '', hash = ''] = line.split(':').map((field) => field.trim());
    const verify = SCHEMES.find(([shape]) => shape.test(hash))?.[1];
    if (verify === undefined) {
      // Without a colon, the whole line may be a password.
      const whose = line.includes(':') ? `, for ${quote(name)},` : '';
      const fault = `line ${index + 1}${whose} has no bcrypt, MD5, SHA-1 or crypt hash`;
      throw invalidSetting(setting, file, `${fault}; write it with htpasswd -B`);
    }
    if (!users.has(name.normalize())) users.set(name.normalize(), { hash, verify });
  }
  return users;
}

/**
 * Checks Authorization headers against an htpasswd file, which is read again for each, so that a
 * change needs no restart. Both this and the check reject while the file is unusable.
 */
export async function openHtpasswd(
  file: string,
  setting: string,
): Promise<(authorization: string | undefined) => Promise<boolean>> {
  if ((await readUsers(file, setting)).size === 0) {
    throw invalidSetting(setting, file, 'it names no user; add one with htpasswd -B');
  }
  // bcrypt is slow on purpose, and the same few clients come back all day.
  const accepted = new Set<string>();
  return async (authorization) => {
    const credentials = Buffer.from(
      /^Basic +(\S+)$/i.exec(authorization ?? '')?.[1] ?? '',
      'base64',
    );
    const colon = credentials.indexOf(':');
    if (colon < 0 || credentials.length > MAX_CREDENTIAL_BYTES) return false;
    const name = credentials.toString('utf8', 0, colon).normalize();
    const user = (await readUsers(file, setting)).get(name);
    if (user === undefined) return false;
    const proof = user.hash + digest('sha256', credentials).toString('hex');
    if (accepted.has(proof)) return true;
    if (!(await user.verify(credentials.subarray(colon + 1), user.hash))) return false;
    if (accepted.size >= MAX_REMEMBERED) accepted.clear();
    accepted.add(proof);
    return true;
  };
}
