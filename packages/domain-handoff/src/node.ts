import type { IncomingMessage, ServerResponse } from 'node:http';
import { createLogger, toNodeListener } from '@sluiceway/core';
import { checkFunction, toError } from '@sluiceway/core/internal';
import type { HandoffHandler } from './options.js';

/** The `context` that the adapters give your functions. With Express, name its own two types. */
export interface HandoffNodeContext<Req = IncomingMessage, Res = ServerResponse> {
  req: Req;
  res: Res;
}

/** Express middleware. Mount it at the root: after sessions, before login and CSRF checks. */
export function handoffMiddleware<Req extends IncomingMessage, Res extends ServerResponse>(
  handler: HandoffHandler<HandoffNodeContext<Req, Res>> | HandoffHandler,
): (req: Req, res: Res, next: (error?: unknown) => void) => void {
  checkFunction(handler, 'handoffMiddleware: handler');
  const handle = handler as HandoffHandler<HandoffNodeContext<Req, Res>>;
  return (req, res, next): void =>
    toNodeListener((request) => handle(request, { req, res }))(req, res, next);
}

/** A `node:http` listener that gives `application` every request that the handler leaves. */
export function handoffListener(
  handler: HandoffHandler<HandoffNodeContext> | HandoffHandler,
  application: (req: IncomingMessage, res: ServerResponse) => void,
): (req: IncomingMessage, res: ServerResponse) => void {
  checkFunction(handler, 'handoffListener: handler');
  checkFunction(application, 'handoffListener: application');
  const middleware = handoffMiddleware(handler);
  return (req, res): void =>
    middleware(req, res, (error) => {
      if (error === undefined) return application(req, res);
      createLogger().error({ err: toError(error) }, 'The handoff could not answer a request');
      if (res.headersSent) res.destroy();
      else res.writeHead(500).end();
    });
}
