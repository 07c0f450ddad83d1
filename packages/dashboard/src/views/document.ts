import { html } from 'hono/html';
import type { Visitor } from '../http/access.js';
import { ASSETS } from '../http/assets.js';
import type { Section } from '../sections.js';
import type { Sources } from '../sources.js';
import { badge, href } from './components.js';
import type { Html, Page } from './page.js';

interface Frame {
  nav: Section[];
  path: string;
  sources: Sources;
  visitor: Visitor;
}

function sidebar({ nav, path, sources: { redis, engine }, visitor }: Frame): Html {
  const link = (section: Section): Html =>
    html`<a href="${href(section.path)}" data-key="/${section.path}" aria-current="${section.path === path ? 'page' : 'false'}"><svg viewBox="0 0 24 24" aria-hidden="true"><path d="${section.icon}"/></svg>${section.label}</a>`;
  return html`<aside>
<a class="brand" href="./"><img src="./${ASSETS.logo.name}" alt="" width="26" height="26">Sluiceway</a>
<nav aria-label="Sections">${nav.map(link)}</nav>
<footer><strong>Redis ${redis.address}</strong><span title="Namespace and engine">${redis.namespace || 'no namespace'} · ${engine.name} engine</span><span>as ${visitor.name} ${visitor.readOnly && badge('read-only', 'plain')}</span></footer>
</aside>`;
}

export function renderDocument(
  frame: Frame,
  { title, lead, parent, body, isStill, isDown }: Page,
): Html {
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<meta name="robots" content="noindex">
<title>${title} · Sluiceway</title>
<link rel="icon" href="./${ASSETS.logo.name}">
<link rel="stylesheet" href="./${ASSETS.style.name}">
<script type="module" src="./${ASSETS.script.name}"></script>
</head>
<body>
<a class="skip" href="#main">Skip to the content</a>
<div id="app" data-live="${String(!isStill)}" ${isDown && 'data-down'}>${sidebar(frame)}<main id="main" tabindex="-1">
<header>${parent && html`<a class="parent" href="${parent.href}">← ${parent.label}</a>`}<h1>${title}</h1>${lead && html`<p>${lead}</p>`}</header>
${body}</main></div>
<button id="live" type="button" title="Pause or resume the live refresh" hidden></button>
<div id="toast" role="status"></div>
<dialog id="dialog" aria-labelledby="question"></dialog>
</body>
</html>`;
}
