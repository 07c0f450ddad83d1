const ID_SHAPES = [
  /^\d+$/,
  // A UUID, an ObjectId or a digest.
  /^(?=.*\d)[\da-f-]{12,}$/i,
  // A ULID, a Nano ID or a token such as cus_NffrFeUfNV2Hib.
  /^(?=.*\d)\w{16,}$/,
  /^(?=.*\d)(?=.*[A-Z])[\w-]{16,}$/,
  /@|%40/,
];
export const MAX_PATH_LENGTH = 200;

/** The path with `:id` in place of each part that looks like one: `/users/7.json` is `/users/:id.json`. */
export function stripIds(url: string): string {
  const path = url.replace(/^https?:\/\/[^/]*|[?#].*/gs, '').slice(0, MAX_PATH_LENGTH);
  const isId = (text: string): boolean => ID_SHAPES.some((shape) => shape.test(text));
  const parts = path.split('/').map((part) => {
    if (isId(part)) return ':id';
    const [, stem = '', extension] = /^(.+)(\.[a-z]{2,5})$/.exec(part) ?? [];
    return isId(stem) ? `:id${extension}` : part;
  });
  return parts.join('/') || '/';
}

/**
 * Gives the function that tells which pattern Express matched. The mount path is noted at the
 * match, since Express has reset it by the time that an error handler answers.
 */
export function watchExpressRoute(request: object): () => string | undefined {
  const express = request as { baseUrl?: string; route?: { path: unknown } };
  let { route, baseUrl } = express;
  if (baseUrl === undefined) return () => undefined;
  Object.defineProperty(request, 'route', {
    configurable: true,
    enumerable: true,
    get: () => route,
    set(matched: typeof route): void {
      route = matched;
      baseUrl = express.baseUrl;
    },
  });
  return () => {
    if (route === undefined) return undefined;
    const path = String(route.path);
    return baseUrl ? stripIds(baseUrl) + (path === '/' ? '' : path) : path;
  };
}
