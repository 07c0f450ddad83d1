import { createHash } from 'node:crypto';
import components from '../assets/components.css?raw';
import forms from '../assets/forms.css?raw';
import layout from '../assets/layout.css?raw';
import script from '../assets/live.browser.js?raw';
import tables from '../assets/tables.css?raw';
import theme from '../assets/theme.css?raw';

export interface Asset {
  /** It holds a digest of the text, so browsers may keep the file for good. */
  name: string;
  type: string;
  text: string;
}

function asset(extension: string, type: string, text: string): Asset {
  const digest = createHash('sha256').update(text).digest('hex').slice(0, 12);
  return { name: `asset-${digest}.${extension}`, type: `${type}; charset=utf-8`, text };
}

const LOGO =
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32"><rect width="32" height="32" rx="8" fill="#0b7a8c"/><path d="M7 10h18M7 16h12M7 22h6" stroke="#fff" stroke-width="3" stroke-linecap="round"/></svg>';

export const ASSETS = {
  style: asset('css', 'text/css', [theme, layout, components, forms, tables].join('\n')),
  script: asset('js', 'text/javascript', script),
  logo: asset('svg', 'image/svg+xml', LOGO),
};
