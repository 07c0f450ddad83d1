import { createHash, randomBytes } from 'node:crypto';

/** What a handoff can move. Each has a cookie that records it. */
export type Cargo = 'session' | 'storage';

/** One trip through the old site. Each has its own nonce cookie, so tabs do not spoil each other. */
export interface Attempt extends Record<Cargo, boolean> {
  id: string;
  /** The nonce's hash. It may appear in addresses; the nonce never leaves its cookie. */
  challenge: string;
}

// The longest that browsers keep a cookie.
const RECORD_SECONDS = 400 * 86_400;
const NONCE_SECONDS = 600;
// Abandoned attempts must not grow the Cookie header past what servers take.
const MAX_NONCES = 40;
// Tabs that open together each need the trip. Later visits go without it, even if the first trip
// never came back, so that an old site that is down cannot lock anyone out.
const OPENING_MS = 10_000;

/** The new site's cookies in one request, and the changes to send with its answer. */
export class HandoffCookies {
  readonly changes: Headers = new Headers();
  readonly #values = new Map<string, string>();
  readonly #prefix: string;
  readonly #attributes: string;

  constructor(request: Request, origin: string) {
    const isSecure = origin.startsWith('https:');
    // Browsers let no other host, not even a subdomain, plant a __Host- cookie.
    this.#prefix = `${isSecure ? '__Host-' : ''}sluiceway-handoff-v1-`;
    this.#attributes = `Path=/; HttpOnly; SameSite=Lax${isSecure ? '; Secure' : ''}`;
    for (const pair of (request.headers.get('cookie') ?? '').split(/[;,] */)) {
      if (!pair.startsWith(this.#prefix)) continue;
      const [name = '', value = ''] = pair.slice(this.#prefix.length).split('=');
      if (/^[\w-]+$/.test(name)) this.#values.set(name, value);
    }
  }

  #set(name: string, value: string, seconds: number): void {
    this.#values.set(name, value);
    const cookie = `${this.#prefix}${name}=${value}; Max-Age=${seconds}; ${this.#attributes}`;
    this.changes.append('set-cookie', cookie);
  }

  hasMoved(cargo: Cargo): boolean {
    return this.#values.get(cargo) === 'moved';
  }

  /** Whether a trip for this cargo has ended, well or badly. */
  isSettled(cargo: Cargo): boolean {
    return this.hasMoved(cargo) || this.#values.get(cargo) === 'tried';
  }

  /** Whether a visit straight to the new site still needs a trip for this cargo. */
  isDue(cargo: Cargo): boolean {
    const record = this.#values.get(cargo);
    if (record === undefined) return true;
    return Math.abs(Date.now() - Number(record.replace('started.', ''))) < OPENING_MS;
  }

  recordStart(cargo: Cargo): void {
    if (!this.#values.has(cargo)) this.#set(cargo, `started.${Date.now()}`, RECORD_SECONDS);
  }

  record(cargo: Cargo, result: 'moved' | 'tried'): void {
    if (!this.hasMoved(cargo)) this.#set(cargo, result, RECORD_SECONDS);
  }

  /** Sets a nonce, and gives its attempt's id. */
  openAttempt({ session, storage }: Record<Cargo, boolean>): string {
    // Browsers list older cookies first.
    const nonces = [...this.#values.keys()].filter((name) => name.startsWith('nonce-'));
    for (const name of nonces.slice(0, 1 - MAX_NONCES)) this.#set(name, '', 0);
    const id = randomBytes(6).toString('base64url');
    const nonce = randomBytes(16).toString('base64url');
    this.#set(`nonce-${id}`, `${Number(session)}${Number(storage)}.${nonce}`, NONCE_SECONDS);
    return id;
  }

  findAttempt(id: string | null): Attempt | undefined {
    const value = this.#values.get(`nonce-${id}`);
    if (id === null || !value) return undefined;
    const challenge = createHash('sha256').update(value).digest('base64url');
    return { id, challenge, session: value[0] === '1', storage: value[1] === '1' };
  }

  /** Deletes the nonce, and records as tried whatever the attempt did not move. */
  closeAttempt(attempt: Attempt): void {
    this.#set(`nonce-${attempt.id}`, '', 0);
    if (attempt.session) this.record('session', 'tried');
    if (attempt.storage) this.record('storage', 'tried');
  }
}
