import type { Outcome, RunningJob } from '@sluiceway/jobs';
import type { Gate, LimitKind } from './gate/gate.js';

// Every copy of this package must find the same record on a job.
const PASSAGE: unique symbol = Symbol.for('sluiceway.limit-passage');
// A job goes from line to line at most this often before it counts as shuttling.
const FREE_MOVES = 2;
const LONGEST_REST_MS = 200;

/** A gate, and a job's id in its line. */
type Line = [kind: LimitKind, name: string, key: string, id: string];

/** What a job that has waited carries in `meta.limit`. */
type Place = { v: 1; ticket: string; moves: number; at?: Line };

const NO_LINES: readonly Line[] = [];

/**
 * Two full limits would pass a whole backlog back and forth, each waking jobs that the other
 * refuses. So a line rests briefly after waking a job in vain that has moved several times. The
 * length is random, or jobs that take two limits in opposite orders could collide for ever.
 */
function restAfter(moves: number): number {
  return moves > FREE_MOVES ? Math.ceil(Math.random() * LONGEST_REST_MS) : 0;
}

/** One delivery's way through all of its limits, however many middleware they belong to. */
export class Passage {
  /** It is past the gate that woke it, so it goes ahead of jobs that are only being woken. */
  isSenior = false;
  readonly #entered: Gate[] = [];
  #place: Place | undefined;
  /** The line that the job came from, until that gate has answered. */
  #cameFrom: Line | undefined;
  #goesTo: Line | undefined;
  #isSettled = false;

  private constructor(private readonly job: RunningJob) {
    const stored = job.meta.limit as Place | undefined;
    // A ticket that is no number would fail the other jobs of its call too.
    this.#place = stored?.v === 1 && /^\d{1,16}$/.test(stored.ticket) ? stored : undefined;
    this.#cameFrom = this.#place?.at;
  }

  static of(job: RunningJob): Passage {
    const carrier = job as RunningJob & { [PASSAGE]?: Passage };
    carrier[PASSAGE] ??= new Passage(job);
    return carrier[PASSAGE];
  }

  static exists(job: RunningJob): boolean {
    return PASSAGE in job;
  }

  /** Keeps the job's place in every line, from its first arrival until it starts. */
  get ticket(): string | undefined {
    return this.#place?.ticket;
  }

  /** How long a line rests when this delivery gives its room back unused. */
  restMs(): number {
    return this.#goesTo === undefined ? 0 : restAfter(this.#place?.moves ?? 0);
  }

  restMsIfMoved(): number {
    return restAfter((this.#place?.moves ?? 0) + 1);
  }

  /** Gives a name of its own to a rule that another middleware's rule has had on this delivery. */
  uniqueName(kind: LimitKind, name: string): string {
    let unique = name;
    for (let count = 2; this.#entered.some((g) => g.kind === kind && g.name === unique); count++) {
      unique = `${name}#${count}`;
    }
    return unique;
  }

  /** False if the delivery has been through this gate already. */
  enter(gate: Gate, id: string): boolean {
    if (this.#entered.some(({ redisKey }) => redisKey === gate.redisKey)) return false;
    this.#entered.push(gate);
    this.isSenior ||= this.#comesFrom(gate, id);
    return true;
  }

  /** The gate has answered. Gives whether it is the one that the job came from. */
  arrive(gate: Gate, id: string): boolean {
    if (!this.#comesFrom(gate, id)) return false;
    this.#cameFrom = undefined;
    return true;
  }

  park({ kind, name, key }: Gate, id: string, ticket: string, isSameLine: boolean): void {
    const moves = (this.#place?.moves ?? 0) + (isSameLine ? 0 : 1);
    this.#goesTo = [kind, name, key, id];
    this.#place = { v: 1, ticket, moves, at: this.#goesTo };
    this.job.meta.limit = this.#place;
  }

  /** Leaves in the job's `meta` what its next delivery needs. Gives the lines that it must leave. */
  settle(outcome: Outcome): readonly Line[] {
    // Each of a job's limit middleware settles it.
    if (this.#place === undefined || this.#isSettled) return NO_LINES;
    this.#isSettled = true;
    const { ticket, moves } = this.#place;
    // Outer middleware can turn a parking into something else.
    const staysInLine = this.#goesTo !== undefined && outcome.type === 'park';
    if (this.job.started) delete this.job.meta.limit;
    else if (!staysInLine) this.job.meta.limit = { v: 1, ticket, moves };
    return [this.#cameFrom, staysInLine ? undefined : this.#goesTo].filter(
      (line) => line !== undefined,
    );
  }

  #comesFrom({ kind, name, key }: Gate, id: string): boolean {
    const line = this.#cameFrom;
    return line?.[3] === id && line[2] === key && line[1] === name && line[0] === kind;
  }
}
