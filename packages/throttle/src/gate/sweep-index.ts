import { defineScript, type Redis } from '@sluiceway/redis';
import { createTurnBatch } from '@sluiceway/redis/internal';
import source from '../scripts/schedule-sweeps.lua';
import { decodeGate, encodeGate, fromScriptTime, type Gate, limitKeyspace, NEVER } from './gate.js';
import type { LineReport } from './gate-steps.js';

const scheduleSweeps = defineScript<[string, number, string[]]>('schedule-sweeps', source);
const PAGE_SIZE = 50;
const NOTE_LIFE_MS = 1_000;

export interface SweepNote {
  gate: Gate;
  line: LineReport | undefined;
  /** Set by the sweep that holds it. Only that sweep may put a gate off, or strike it out. */
  claim?: string;
}

export interface DueGates {
  gates: Gate[];
  claim: string;
  nextInMs: number;
}

/** The gates that have parked jobs. On Cluster it shares no script with them. */
export class SweepIndex {
  readonly #keys: [due: string, waiting: string];
  readonly #note: (note: SweepNote) => Promise<unknown>;
  readonly #noted = new WeakMap<Gate, { line: LineReport; at: number }>();

  constructor(private readonly redis: Redis) {
    const keyspace = limitKeyspace(redis);
    this.#keys = [keyspace.key('index', 'due'), keyspace.key('index', 'waiting')];
    this.#note = createTurnBatch({ send: (notes) => this.#run(0, notes).then(() => []) });
  }

  /** Resolves once a sweeper is sure to come by. */
  async note(gate: Gate, line: LineReport): Promise<void> {
    await this.#note({ gate, line });
    this.#noted.set(gate, { line, at: performance.now() });
  }

  /** A gate stays listed until its line has been empty, so most of a backlog needs no note. */
  isListed(gate: Gate, line: LineReport): boolean {
    const last = this.#noted.get(gate);
    if (last === undefined || last.line.jobSpell !== line.jobSpell) return false;
    // Notes also rank the gates by length.
    return performance.now() - last.at < NOTE_LIFE_MS && line.waiting < last.line.waiting * 2;
  }

  /** Records the results of the last sweeps, and claims the next gates that are due. */
  async claim(swept: SweepNote[]): Promise<DueGates> {
    const [claim, nextInMs, ids] = await this.#run(PAGE_SIZE, swept);
    return { gates: this.#decode(ids), claim, nextInMs: fromScriptTime(nextInMs) };
  }

  /** The gates with the most waiters, as of their last note. */
  async longest(count: number): Promise<Gate[]> {
    const ids = await this.redis.command<string[]>('zrevrange', [this.#keys[1], 0, count - 1]);
    return this.#decode(ids);
  }

  async *pages(): AsyncGenerator<Gate[]> {
    let cursor = '0';
    do {
      const args = [this.#keys[0], cursor, 'COUNT', PAGE_SIZE];
      const [next, entries] = await this.redis.command<[string, string[]]>('zscan', args);
      yield this.#decode(entries.filter((_, index) => index % 2 === 0));
      cursor = next;
    } while (cursor !== '0');
  }

  #decode(ids: string[]): Gate[] {
    const keyspace = limitKeyspace(this.redis);
    return ids.map((id) => decodeGate(keyspace, id));
  }

  #run(count: number, notes: SweepNote[]): Promise<[string, number, string[]]> {
    const args: (string | number)[] = [count];
    const soonest = new Map<string, SweepNote>();
    for (const note of notes) {
      const rival = soonest.get(note.gate.redisKey);
      if (rival === undefined || dueIn(note) <= dueIn(rival)) soonest.set(note.gate.redisKey, note);
    }
    for (const { gate, line, claim = '' } of soonest.values()) {
      args.push(encodeGate(gate), line?.jobSpell ? line.dueInMs : NEVER, line?.waiting ?? 0, claim);
    }
    return this.redis.run(scheduleSweeps, this.#keys, args);
  }
}

const dueIn = ({ line }: SweepNote): number => (line?.jobSpell ? line.dueInMs : Infinity);
