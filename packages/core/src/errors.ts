import { quote } from './text.js';

/** Every error that Sluiceway raises. Branch on its stable `code`. */
export class SluicewayError extends Error {
  override name = 'SluicewayError';
  readonly code: string;

  constructor(code: string, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }

  /** Each build and each entry point has its own copy of this class, so it goes by the name. */
  static override [Symbol.hasInstance](value: unknown): value is SluicewayError {
    return value instanceof Error && value.name === 'SluicewayError';
  }
}

/** Whether `error` carries one of the codes. */
export function hasCode(error: unknown, ...codes: string[]): error is Error & { code: string } {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' && codes.includes(code);
}

/** An `SETTING_INVALID` error. `setting` includes its owner: `Throttle "mail": period`. */
export function invalidSetting(setting: string, value: unknown, fix: string): SluicewayError {
  return new SluicewayError('SETTING_INVALID', `${setting} is ${quote(value)}; ${fix}.`);
}

/** JavaScript can throw any value; this gives an Error for all of them. */
export function toError(thrown: unknown): Error {
  if (thrown instanceof Error) return thrown;
  return new Error(typeof thrown === 'string' ? thrown : quote(thrown), { cause: thrown });
}

const MAX_STORED_LENGTH = 2_000;

export interface StoredError {
  name: string;
  message: string;
  stack?: string;
}

/** An error as plain data of bounded size. */
export function toStoredError({ name, message, stack }: Error): StoredError {
  const cut = (text: unknown): string => String(text).slice(0, MAX_STORED_LENGTH);
  return { name: cut(name), message: cut(message), stack: stack && cut(stack) };
}
