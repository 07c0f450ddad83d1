const MAX_DEPTH = 100;

/** Whether the value comes back from JSON as it went in, but for properties that are undefined. */
export function isPlainJson(value: unknown, depth = 0): boolean {
  if (typeof value !== 'object') {
    return typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);
  }
  if (value === null) return true;
  if (depth > MAX_DEPTH) return false;
  if (Array.isArray(value)) return value.every((part) => isPlainJson(part, depth + 1));
  const prototype: object | null = Object.getPrototypeOf(value);
  if (prototype !== null && Object.getPrototypeOf(prototype) !== null) return false;
  return Object.values(value).every((part) => part === undefined || isPlainJson(part, depth + 1));
}
