import type { html } from 'hono/html';
import type { Sources } from '../sources.js';

/** Markup. Whatever else `html` is given, it escapes. */
export type Html = ReturnType<typeof html>;

export type Content = Html | string | false | undefined | readonly Content[];

export interface View {
  sources: Sources;
  query: URLSearchParams;
  readOnly: boolean;
}

export interface Page {
  title: string;
  lead?: Content;
  /** The list that this page is one entry of. */
  parent?: { href: string; label: string };
  body: Content;
  /** A still page refreshes only after a change, so that its rows stay under the pointer. */
  isStill?: boolean;
  /** It stands in for a page that could not be made. */
  isDown?: boolean;
}
