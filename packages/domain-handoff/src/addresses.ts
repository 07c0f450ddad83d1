import { invalidSetting } from '@sluiceway/core/internal';
import type { Config } from './options.js';

/** Paths, where a final `*` matches any ending; or a function that says whether one is listed. */
export type HandoffRoutes = readonly string[] | ((request: Request) => boolean);

type Route = 'start' | 'check' | 'send' | 'frame' | 'receive' | 'finish' | 'fail' | 'script.js';

/** The query parameter that stops a handoff for a browser that has no cookie to say so. */
export const SKIP_PARAMETER = 'sluiceway_handoff';
/** Proxies commonly refuse a request line over 8 KiB, and the path travels in our own queries. */
const MAX_RETURN_LENGTH = 7000;

export function routeUrl(
  config: Config,
  site: 'old' | 'new',
  route: Route,
  query: Record<string, string | undefined> = {},
): string {
  const url = new URL(`${config.basePath}/${route}`, config[`${site}Origin`]);
  for (const [name, value] of Object.entries(query)) {
    if (value !== undefined) url.searchParams.set(name, value);
  }
  return url.href;
}

/** What follows the base path, or undefined for an address of the application's. */
export function routeOf({ basePath }: Config, { pathname }: URL): string | undefined {
  return pathname.startsWith(`${basePath}/`) ? pathname.slice(basePath.length + 1) : undefined;
}

export const fitsInQuery = (path: string): boolean =>
  new URLSearchParams({ to: path }).toString().length <= MAX_RETURN_LENGTH;

/**
 * The path and query of an application's page, or `/`. Always join it to the origin as text:
 * `//host` is then a path like any other, while on its own it would name another site.
 */
export function returnPath(config: Config, value: unknown): string {
  if (typeof value !== 'string' || !value.startsWith('/')) return '/';
  const url = new URL(config.newOrigin + value);
  return routeOf(config, url) === undefined ? url.pathname + url.search : '/';
}

/** Appends as text, since `searchParams` would spell the rest of the query anew. */
export function withParameter(address: string, name: string, value: string): string {
  const url = new URL(address);
  url.search += `${url.search === '' ? '' : '&'}${name}=${encodeURIComponent(value)}`;
  return url.href;
}

export function matchRoutes(
  routes: HandoffRoutes,
  setting: string,
): (request: Request, url: URL) => boolean {
  if (typeof routes === 'function') return (request: Request): boolean => routes(request);
  const isPath = (route: unknown): boolean =>
    typeof route === 'string' && /^\/[^?#*]*\*?$/.test(route);
  if (!Array.isArray(routes) || !routes.every(isPath)) {
    throw invalidSetting(
      setting,
      routes,
      "use a function or paths such as ['/callback', '/api/*']",
    );
  }
  const paths: string[] = routes.map((route) => new URL(`http://host${route}`).pathname);
  return (_request: Request, { pathname }: URL): boolean =>
    paths.some((path) =>
      path.endsWith('*') ? pathname.startsWith(path.slice(0, -1)) : pathname === path,
    );
}
