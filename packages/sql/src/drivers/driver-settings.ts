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

/** Why a server gave no connection, in words that name it. */
export function connectionError(label: string, thrown: unknown): SluicewayError {
  const error: Error & { code?: string } = toError(thrown);
  let code = 'DATABASE_UNREACHABLE';
  if (hasCode(thrown, '3D000', 'ER_BAD_DB_ERROR')) code = 'DATABASE_NOT_FOUND';
  if (/^28|^42501$|ACCESS_DENIED|HOST_NOT_PRIVILEGED/.test(error.code ?? '')) {
    code = 'DATABASE_REFUSED';
  }
  if (error.message.startsWith('SASL')) code = 'DATABASE_REFUSED';
  // A refusal from every address of a host has a code but no message.
  return new SluicewayError(code, `Cannot connect to ${label}: ${error.message || error.code}`, {
    cause: error,
  });
}
