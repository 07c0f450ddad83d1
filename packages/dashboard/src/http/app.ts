import type { IncomingMessage } from 'node:http';
import { type Logger, SluicewayError } from '@sluiceway/core';
import { type Context, Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { secureHeaders } from 'hono/secure-headers';
import { readForm } from '../actions/fields.js';
import { perform } from '../actions/perform.js';
import { createOperator } from '../operator/operator.js';
import { createNavigation, SECTIONS } from '../sections.js';
import type { Sources } from '../sources.js';
import { renderDocument } from '../views/document.js';
import { failurePage, outcomePage, questionPage } from '../views/outcomes.js';
import type { Page } from '../views/page.js';
import { type Doorkeeper, isSameOrigin, type Visitor } from './access.js';
import { ASSETS } from './assets.js';
import { describeFailure, type Failure } from './failure.js';

interface Env {
  /** `path` is what follows the mount path. */
  Bindings: { path: string; incoming: IncomingMessage | undefined };
  Variables: { visitor: Visitor };
}

interface AppOptions {
  sources: Sources;
  admit: Doorkeeper;
  readOnly: boolean;
  logger: Logger;
}

const MAX_FORM_BYTES = 128 * 1024;

const HEADERS = secureHeaders({
  contentSecurityPolicy: {
    defaultSrc: ["'none'"],
    scriptSrc: ["'self'"],
    styleSrc: ["'self'"],
    imgSrc: ["'self'"],
    connectSrc: ["'self'"],
    formAction: ["'self'"],
    baseUri: ["'none'"],
    frameAncestors: ["'none'"],
  },
  xFrameOptions: 'DENY',
  // With no-referrer, a form's Origin header would be null.
  referrerPolicy: 'same-origin',
  // These bind the whole host, or need HTTPS, so they are the application's to choose.
  strictTransportSecurity: false,
  originAgentCluster: false,
  crossOriginOpenerPolicy: false,
});

export function createApp({ sources, admit, readOnly, logger }: AppOptions): Hono<Env> {
  const app = new Hono<Env>({ getPath: (_request, options) => options?.env?.path ?? '/' });
  const navigation = createNavigation(sources);

  async function respond(c: Context<Env>, making: Promise<Page>): Promise<Response> {
    const [nav, [page, status]] = await Promise.all([
      navigation(),
      making.then(
        (made): [Page, 200] => [made, 200],
        (error: unknown): [Page, Failure['status']] => {
          const failure = describeFailure(error);
          if (failure.status === 500) logger.error({ err: error }, 'A dashboard request failed');
          return [failurePage(failure, c.req.method === 'POST'), failure.status];
        },
      ),
    ]);
    const frame = { nav, sources, path: c.env.path.slice(1), visitor: c.var.visitor };
    return c.html(renderDocument(frame, page), status);
  }

  async function change(c: Context<Env>): Promise<Page> {
    const form = readForm(await c.req.text());
    const operator = createOperator(sources, { actor: c.var.visitor.name, via: 'dashboard' });
    const result = await perform(form, { sources, operator });
    return 'question' in result ? questionPage(result, form) : outcomePage(result);
  }

  app.use(HEADERS, async (c, next) => {
    const visitor = await admit(c.req.raw, c.env.incoming);
    if (visitor instanceof Response) return visitor;
    c.set('visitor', { name: visitor.name, readOnly: readOnly || visitor.readOnly });
    c.header('cache-control', 'no-store');
    return next();
  });

  for (const { name, type, text } of Object.values(ASSETS)) {
    const headers = {
      'content-type': type,
      'cache-control': 'private, max-age=31536000, immutable',
    };
    app.get(`/${name}`, (c) => c.body(text, 200, headers));
  }

  for (const { path, render } of SECTIONS) {
    app.get(`/${path}`, (c) => {
      const query = new URL(c.req.url).searchParams;
      return respond(c, render({ sources, query, readOnly: c.var.visitor.readOnly }));
    });
    // A form posts to the page that it is on.
    app.post(
      `/${path}`,
      async (c, next) => {
        if (!isSameOrigin(c.req.raw))
          return c.text('A change must come from the dashboard itself.', 403);
        return c.var.visitor.readOnly ? c.text('The dashboard is read-only.', 403) : next();
      },
      bodyLimit({ maxSize: MAX_FORM_BYTES, onError: (c) => c.text('The form is too large.', 413) }),
      (c) => respond(c, change(c)),
    );
    app.all(`/${path}`, (c) => c.text('Use GET or POST.', 405, { allow: 'GET, HEAD, POST' }));
  }

  app.get('/:page{[^/]+}', (c) =>
    respond(c, Promise.reject(new SluicewayError('NOT_FOUND', 'The dashboard has no such page.'))),
  );
  // What is left is the failure of `authenticate`, whose text is not for a stranger.
  app.onError((error, c) => {
    logger.error({ err: error }, 'A dashboard request failed');
    return c.text('Internal error', 500);
  });
  return app;
}
