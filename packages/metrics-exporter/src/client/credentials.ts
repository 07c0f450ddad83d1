import { SluicewayError } from '@sluiceway/core';
import { checkOptions } from '@sluiceway/core/internal';

export interface MetricsCredentials {
  username: string;
  password: string;
}

/** In PEM. `ca` is trusted in place of the system's authorities; `cert` and `key` are the client's. */
export interface MetricsTlsOptions {
  ca?: string | Buffer;
  cert?: string | Buffer;
  key?: string | Buffer;
}

/** The Authorization header. Its errors show neither field. */
export function basicAuth(auth: MetricsCredentials | undefined, owner: string): string | undefined {
  if (auth === undefined) return undefined;
  checkOptions(auth, `${owner}: auth`, ['username', 'password']);
  const { username, password } = auth;
  if (typeof username !== 'string' || typeof password !== 'string' || username.includes(':')) {
    const message = `${owner}: auth needs a username without a colon and a password, both as text.`;
    throw new SluicewayError('SETTING_INVALID', message);
  }
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
}

export function checkTlsOptions(tls: MetricsTlsOptions | undefined, owner: string): void {
  if (tls !== undefined) checkOptions(tls, `${owner}: tls`, ['ca', 'cert', 'key']);
}
