import { hasCode, SluicewayError } from '@sluiceway/core';
import { toError } from '@sluiceway/core/internal';
import type { DatabaseAddress } from '../database-url.js';

export interface DriverSettings extends DatabaseAddress {
  readOnly: boolean;
  create: boolean;
  poolSize: number;
  connectTimeoutMs: number;
  lockTimeoutMs: number;
}

/** Imports an optional peer. Each is CommonJS, so its exports are the module's default. */
export async function loadDriver<Driver>(
  name: string,
  load: () => Promise<{ default: Driver }>,
): Promise<Driver> {
  try {
    return (await load()).default;
  } catch (error) {
    if (!hasCode(error, 'ERR_MODULE_NOT_FOUND', 'MODULE_NOT_FOUND')) throw error;
    throw new SluicewayError(
      'DRIVER_MISSING',
      `This database needs the ${name} package; run: npm install ${name}`,
      { cause: error },
    );
  }
}

// A locked account (MySQL's number, then MariaDB's), an expired password, and TLS required.
const MYSQL_REFUSALS = [3118, 4151, 1862, 3159];
const REFUSAL_CODE =
  /^28|^42501$|ACCESS_DENIED|HOST_NOT_PRIVILEGED|NOT_SUPPORTED_AUTH_MODE|NO_SSL_SUPPORT/;

/** Whether connecting again cannot help, until someone changes the account or the URL. */
function isRefusal(error: Error & { code?: string; errno?: number }): boolean {
  return (
    REFUSAL_CODE.test(error.code ?? '') ||
    MYSQL_REFUSALS.includes(error.errno ?? 0) ||
    error.message.startsWith('SASL')
  );
}

/** Why a server gave no connection, in words that name it. */
export function connectionError(label: string, thrown: unknown): SluicewayError {
  const error: Error & { code?: string } = toError(thrown);
  if (hasCode(thrown, 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED')) {
    return new SluicewayError(
      'DATABASE_REFUSED',
      `Cannot connect to ${label}: MySQL takes this password only encrypted; end the URL with ?ssl={"verifyIdentity":true}, or on a network that you trust with ?allowPublicKeyRetrieval=true`,
      { cause: error },
    );
  }
  let code = isRefusal(error) ? 'DATABASE_REFUSED' : 'DATABASE_UNREACHABLE';
  if (hasCode(thrown, '3D000', 'ER_BAD_DB_ERROR')) code = 'DATABASE_NOT_FOUND';
  // A refusal from every address of a host has a code but no message.
  return new SluicewayError(code, `Cannot connect to ${label}: ${error.message || error.code}`, {
    cause: error,
  });
}
