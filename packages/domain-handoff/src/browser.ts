// The script that both sites serve. It is the source text of the functions below, so they may use
// nothing but each other and the browser's globals. Keep them at the top level: bundlers wrap named
// inner functions in helpers that the browser would lack.

export interface StorageRules {
  keys: readonly string[];
  maxBytes: number;
}

/** What was read on the old site; null where storage is blocked. */
type Parcel = { entries: [string, string][]; dropped: number } | null;

/** What the browser reports of its writing; null where storage is blocked. */
export type StorageCounts = { written: number; kept: number; dropped: number } | null;

interface ReceiveStep {
  step: 'receive';
  finishUrl: string;
  failUrl: string;
  token?: unknown;
  storage?: StorageRules;
  parcel?: unknown;
  /** Where to ask for the parcel, with the iframe method. */
  frame?: { url: string; timeoutMs: number };
}

/** What a page asks of the script. */
export type Step =
  | { step: 'go'; url: string }
  | { step: 'send'; receiveUrl: string; token?: string; storage?: StorageRules }
  | { step: 'frame'; parentOrigin: string; storage: StorageRules }
  | ReceiveStep;

// Declared here because TypeScript's DOM library would reach the server's code too.
interface PageElement {
  dataset: Record<string, string>;
  contentWindow: unknown;
  append(child: PageElement): void;
  submit(): void;
}
declare const document: { body: PageElement; createElement(tag: string): PageElement };
declare const location: { hash: string; replace(url: string): void };
declare const parent: { postMessage(message: unknown, origin: string): void };
declare const localStorage: {
  length: number;
  key(index: number): string;
  getItem(key: string): string | null;
  setItem(key: string, value: string): void;
};
declare function addEventListener(
  type: 'message',
  listener: (event: { origin: string; source: unknown; data: unknown }) => void,
): void;

function matchesKey(pattern: string, key: string): boolean {
  return pattern.endsWith('*') ? key.startsWith(pattern.slice(0, -1)) : key === pattern;
}

function readParcel(rules: StorageRules): Parcel {
  try {
    const stored = Array.from({ length: localStorage.length }, (_, at) => localStorage.key(at));
    const listed = rules.keys.flatMap((pattern) =>
      stored.filter((key) => matchesKey(pattern, key)),
    );
    const parcel: Parcel = { entries: [], dropped: 0 };
    let room = rules.maxBytes;
    for (const key of new Set(listed)) {
      const entry: [string, string] = [key, localStorage.getItem(key) ?? ''];
      const size = new Blob([JSON.stringify(entry)]).size + 1;
      if (size > room) {
        parcel.dropped += 1;
      } else {
        parcel.entries.push(entry);
        room -= size;
      }
    }
    return parcel;
  } catch {
    return null;
  }
}

function writeParcel(parcel: Parcel | undefined, rules: StorageRules): StorageCounts {
  if (!parcel) return null;
  try {
    const counts = { written: 0, kept: 0, dropped: parcel.dropped };
    for (const [key, value] of parcel.entries) {
      if (!rules.keys.some((pattern) => matchesKey(pattern, key))) continue;
      // localStorage keeps no dates; whatever the new site has stored counts as the newer value.
      if (localStorage.getItem(key) !== null) {
        counts.kept += 1;
        continue;
      }
      try {
        localStorage.setItem(key, value);
        counts.written += 1;
      } catch {
        counts.dropped += 1;
      }
    }
    return counts;
  } catch {
    return null;
  }
}

function addElement(to: PageElement, tag: string, properties: object): PageElement {
  const element = Object.assign(document.createElement(tag), properties);
  to.append(element);
  return element;
}

function askFrame(url: string, timeoutMs: number): Promise<unknown> {
  return new Promise((resolve) => {
    const frame = addElement(document.body, 'iframe', { src: url, hidden: true });
    addEventListener('message', ({ origin, source, data }) => {
      if (source === frame.contentWindow && origin === new URL(url).origin) resolve(data);
    });
    setTimeout(resolve, timeoutMs, null);
  });
}

/** Servers never see the fragment, so each page passes it on. */
function goTo(url: string): void {
  location.replace(url.includes('#') ? url : url + location.hash);
}

async function receive(page: ReceiveStep): Promise<void> {
  try {
    const parcel = page.frame ? await askFrame(page.frame.url, page.frame.timeoutMs) : page.parcel;
    const storage = page.storage && writeParcel(parcel as Parcel, page.storage);
    const response = await fetch(page.finishUrl, {
      method: 'POST',
      body: JSON.stringify({ token: page.token, storage }),
      signal: AbortSignal.timeout?.(60_000),
    });
    goTo(((await response.json()) as { url: string }).url);
  } catch {
    goTo(page.failUrl);
  }
}

function run(): void {
  const page: Step = JSON.parse(document.body.dataset.step as string);
  if (page.step === 'go') goTo(page.url);
  if (page.step === 'receive') void receive(page);
  if (page.step === 'frame') parent.postMessage(readParcel(page.storage), page.parentOrigin);
  if (page.step === 'send') {
    const form = addElement(document.body, 'form', {
      method: 'post',
      enctype: 'text/plain',
      action: page.receiveUrl + location.hash,
    });
    const parcel = page.storage && readParcel(page.storage);
    const value = JSON.stringify({ token: page.token, parcel });
    addElement(form, 'input', { type: 'hidden', name: 'message', value });
    // Sent while the page still loads, a form replaces it in the history, so Back skips the trip.
    form.submit();
  }
}

export function browserScript(): string {
  const helpers = [matchesKey, readParcel, writeParcel, addElement, askFrame, goTo, receive];
  return `'use strict';\n${helpers.join('\n')}\n(${run})();\n`;
}
