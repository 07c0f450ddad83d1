import { invalidSetting } from '@sluiceway/core/internal';

/** A posted form. Its `target` field is JSON, since browsers rewrite line ends in plain ones. */
export interface Form {
  /** As it was sent, to send again once confirmed. */
  readonly sent: URLSearchParams;
  /** `''` if the field is missing. */
  text(name: string): string;
  /** Undefined if the field is missing or empty. */
  optional(name: string): string | undefined;
  number(name: string): number;
}

function parseTarget(json: string): [string, string][] {
  try {
    return Object.entries(JSON.parse(json)).map(([name, value]) => [name, String(value)]);
  } catch {
    throw invalidSetting("The form's target", json, 'load the page again');
  }
}

export function readForm(body: string): Form {
  const sent = new URLSearchParams(body);
  const fields = new Map([...sent, ...parseTarget(sent.get('target') ?? '{}')]);
  const text = (name: string): string => fields.get(name) ?? '';
  return {
    sent,
    text,
    optional: (name) => text(name) || undefined,
    number(name: string): number {
      const value = text(name).trim() === '' ? Number.NaN : Number(text(name));
      if (Number.isFinite(value)) return value;
      throw invalidSetting(name, text(name), 'use a number');
    },
  };
}
