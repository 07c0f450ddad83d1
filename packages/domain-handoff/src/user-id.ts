import { invalidSetting } from '@sluiceway/core/internal';

/** A user's id. Numbers become text, so `7` and `'7'` are one user. */
export type HandoffUserId = string | number | bigint;

/** What a function of the application's gives: a value or, for nobody, null or undefined. */
export type Maybe<Value> = Value | null | undefined | Promise<Value | null | undefined>;

/** The id as text, or undefined for nobody. A user is an id, or an object that has one. */
export function userIdOf(user: unknown, hook: string): string | undefined {
  if (user === undefined || user === null) return undefined;
  const id = typeof user === 'object' ? (user as { id?: unknown }).id : user;
  const isId =
    typeof id === 'string' ? id !== '' : typeof id === 'bigint' || Number.isSafeInteger(id);
  if (isId) return String(id);
  throw invalidSetting(
    `${hook}: the id`,
    id,
    'give text or a whole number, or undefined for nobody',
  );
}
