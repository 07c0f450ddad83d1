import { html } from 'hono/html';
import type { Content, Html, View } from './page.js';

/** Says what a form acts on. */
export type Target = Record<string, string | undefined>;

/** A form that posts to the page that it is on. A read-only visitor gets none. */
export function form(
  view: View,
  action: string,
  target: Target,
  fields: Content,
  layout = 'inline',
): Content {
  if (view.readOnly) return undefined;
  const json = JSON.stringify(target);
  // A refresh reuses the form of the same key, so the focus stays as Pause turns into Resume.
  const key = action.replace('resume', 'pause') + json;
  return html`<form method="post" class="${layout}" data-key="${key}"><input type="hidden" name="do" value="${action}"><input type="hidden" name="target" value="${json}">${fields}</form>`;
}

export function button(
  view: View,
  label: string,
  action: string,
  target: Target,
  style: 'danger' | 'primary' | '' = '',
): Content {
  return form(view, action, target, html`<button class="${style}">${label}</button>`);
}

export interface NumberField {
  label: string;
  value: number | undefined;
  min: number;
  max?: number;
  isFractional?: boolean;
  /** What leaving it empty means. Without this, a number is required. */
  whenEmpty?: string;
}

/** One number that is changed in place. A read-only visitor sees only its value. */
export function numberForm(view: View, action: string, target: Target, field: NumberField): Html {
  const { label, value, min, max, isFractional, whenEmpty } = field;
  const input = html`<input type="number" name="value" aria-label="${label}" value="${value}" min="${min}" max="${max}" step="${isFractional ? 'any' : 1}" placeholder="${whenEmpty}" ${whenEmpty === undefined && 'required'}><button aria-label="Set ${label}">Set</button>`;
  const control = form(view, action, target, input) ?? html`<strong>${value ?? whenEmpty}</strong>`;
  return html`<div class="field"><span>${label}</span>${control}</div>`;
}
