import { routeUrl } from './addresses.js';
import { browserScript, type Step } from './browser.js';
import type { Config } from './options.js';

/** No answer may be cached: most depend on cookies, and a stored redirect would skip the login. */
export function respond(
  status: number,
  body: string | null,
  fields: Record<string, string> = {},
  extra?: Headers,
): Response {
  const headers = new Headers(extra);
  const fixed = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };
  for (const [name, value] of Object.entries({ ...fixed, ...fields })) headers.set(name, value);
  return new Response(body, { status, headers });
}

export const redirect = (location: string, extra?: Headers): Response =>
  respond(302, null, { location }, extra);

export const scriptResponse = (): Response =>
  respond(200, browserScript(), { 'content-type': 'text/javascript; charset=utf-8' });

/** Makes the browser drop what it prefetched, and ask again if the user does go there. */
export const declinePrefetch = (): Response => respond(503, null);

const escapeHtml = (text: string): string =>
  text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

function securityPolicy(config: Config, scriptUrl: string, page: Step): string {
  const directives = ["default-src 'none'", "base-uri 'none'", `script-src ${scriptUrl}`];
  directives.push(`form-action ${page.step === 'send' ? config.newOrigin : "'none'"}`);
  directives.push(`frame-ancestors ${page.step === 'frame' ? config.newOrigin : "'none'"}`);
  if (page.step === 'receive') directives.push("connect-src 'self'");
  if (page.step === 'receive' && page.frame) directives.push(`frame-src ${config.oldOrigin}`);
  return directives.join('; ');
}

/** A page that runs one step of the script. Without scripts, it leads to `fallbackUrl`. */
export function pageResponse(
  config: Config,
  site: 'old' | 'new',
  page: Step,
  fallbackUrl: string,
  extra?: Headers,
): Response {
  const scriptUrl = routeUrl(config, site, 'script.js');
  // A stricter policy would blank the Origin of our posts. The tag wins over a proxy's header.
  const referrerPolicy = site === 'old' ? 'strict-origin' : 'same-origin';
  const fallback = escapeHtml(fallbackUrl);
  const html = `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="referrer" content="${referrerPolicy}">
<meta name="viewport" content="width=device-width">
<meta name="color-scheme" content="light dark">
<title>Redirecting</title>
<noscript><meta http-equiv="refresh" content="0; url=${fallback}"></noscript>
</head>
<body data-step="${escapeHtml(JSON.stringify(page))}">
<script src="${scriptUrl}"></script>
<p>Redirecting. If nothing happens, <a href="${fallback}">continue</a>.</p>
</body>
</html>
`;
  const fields = {
    'content-type': 'text/html; charset=utf-8',
    'content-security-policy': securityPolicy(config, scriptUrl, page),
    'referrer-policy': referrerPolicy,
    'x-robots-tag': 'noindex',
  };
  return respond(200, html, fields, extra);
}

/** A redirect made by a page, so that the next request comes from this site. */
export const goPage = (config: Config, site: 'old' | 'new', url: string): Response =>
  pageResponse(config, site, { step: 'go', url }, url);
