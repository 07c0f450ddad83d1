import { SluicewayError } from '@sluiceway/core';
import { checkOptions, toError } from '@sluiceway/core/internal';
import type { HealthReading, HealthSignal } from './signal.js';

export interface HttpHealthOptions {
  url: string;
  /** Default: none. */
  headers?: Record<string, string>;
  /** Default `'http'`. */
  name?: string;
}

/** Healthy while a GET answers 2xx. A redirect is not followed: a login page proves nothing. */
export function httpHealth(options: HttpHealthOptions): HealthSignal {
  checkOptions(options, 'httpHealth', ['url', 'headers', 'name']);
  const url = URL.canParse(options.url) ? new URL(options.url) : undefined;
  if (url === undefined || !/^https?:$/.test(url.protocol) || url.username || url.password) {
    throw new SluicewayError(
      'SETTING_INVALID',
      'httpHealth: url cannot be used; use an http:// or https:// URL, with any password in headers.',
    );
  }
  // The query may hold a token.
  const label = url.origin + url.pathname;
  return {
    name: options.name ?? 'http',
    async read(signal: AbortSignal): Promise<HealthReading> {
      const init: RequestInit = { signal, headers: options.headers ?? {}, redirect: 'manual' };
      const { ok, status, body } = await fetch(url, init).catch((error: Error) => {
        const why = error.cause === undefined ? error.name : toError(error.cause).message;
        throw new Error(`${label}: ${why}`);
      });
      await body?.cancel();
      return { healthy: ok, value: status, detail: `${label} answered ${status}` };
    },
  };
}
