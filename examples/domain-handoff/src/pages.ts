import type { RequestListener } from 'node:http';
import type { Sessions } from './sessions.js';

const HTML = { 'content-type': 'text/html; charset=utf-8' };

const SIGN_IN = `<!doctype html><title>Old site</title><h1>Old site</h1>
<p>This page has saved a dark theme in localStorage.</p>
<script>localStorage.setItem('theme', 'dark')</script>
<form method="post" action="/sign-in/1"><button>Sign in as user 1, who has moved</button></form>
<form method="post" action="/sign-in/2"><button>Sign in as user 2, who has not</button></form>`;

/** All that is left of the old site: a sign-in with no password, in place of single sign-on. */
export function oldPages(sessions: Sessions): RequestListener {
  return (req, res): void => {
    const userId = /^\/sign-in\/([12])$/.exec(req.url ?? '')?.[1];
    if (req.method !== 'POST' || userId === undefined) res.writeHead(200, HTML).end(SIGN_IN);
    else res.writeHead(303, { ...sessions.start(userId), location: '/orders?page=2' }).end();
  };
}

export function newPages(sessions: Sessions): RequestListener {
  return (req, res): void => {
    const session = sessions.find(req);
    res.writeHead(200, HTML).end(`<!doctype html><title>New site</title>
<h1>New site: ${session === undefined ? 'please log in' : `user ${session.userId}`}</h1>
<p>Theme: <output></output></p>
<script>document.querySelector('output').value = localStorage.getItem('theme') ?? 'none'</script>`);
  };
}
