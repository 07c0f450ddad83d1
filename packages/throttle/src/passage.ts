import type { RunningJob } from '@sluiceway/jobs';
import { encodeGate, type Gate, type LimitKind } from './gate/gate.js';

// Every copy of this package must find the same record on a job.
const PASSAGE: unique symbol = Symbol.for('sluiceway.limit-passage');
// A job goes from line to line at most this often before it counts as shuttling.
const FREE_MOVES = 2;
const LONGEST_REST_MS = 200;

/** What a parked job carries in `meta.limit`. */
type Place = {
  v: 1;
  ticket: string;
  moves: number;
  /** The gate that it waits at, and its id there. */
  at?: [kind: LimitKind, name: string, key: string, id: string];
};

/** One delivery's way through all of its limits, however many middleware they belong to. */
export class Passage {
  /** The line that the job came from, until this delivery has dealt with it. */
  cameFrom: Place['at'];
  /** It has claimed a grant, so at later gates it goes ahead of jobs that are only being woken. */
  isSenior = false;
  readonly #entered: Gate[] = [];
  #place: Place | undefined;
  #isParking = false;

  private constructor(private readonly job: RunningJob) {
    const stored = job.meta.limit as Place | undefined;
    this.#place = stored?.v === 1 ? stored : undefined;
    this.cameFrom = this.#place?.at;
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

  /**
   * Two full limits would pass a whole backlog back and forth, each waking jobs that the other
   * refuses. So a line rests briefly after waking a job in vain that has moved several times.
   * The length is random, or jobs that take two limits in opposite orders could collide for ever.
   */
  restMs(): number {
    const isShuttling = this.#isParking && (this.#place?.moves ?? 0) > FREE_MOVES;
    return isShuttling ? Math.ceil(Math.random() * LONGEST_REST_MS) : 0;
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
  enter(gate: Gate): boolean {
    if (this.#entered.some(({ redisKey }) => redisKey === gate.redisKey)) return false;
    this.#entered.push(gate);
    return true;
  }

  /** The gate has answered. Gives whether it is the one that the job came from. */
  arrive(gate: Gate, id: string): boolean {
    if (this.cameFrom?.[3] !== id) return false;
    const [kind, name, key] = this.cameFrom;
    if (encodeGate({ kind, name, key }) !== encodeGate(gate)) return false;
    this.cameFrom = undefined;
    return true;
  }

  park({ kind, name, key }: Gate, id: string, ticket: string, isSameLine: boolean): void {
    const moves = (this.#place?.moves ?? 0) + (isSameLine ? 0 : 1);
    this.#place = { v: 1, ticket, moves, at: [kind, name, key, id] };
    this.#isParking = true;
    this.job.meta.limit = this.#place;
  }

  /** Leaves in the job's `meta` what its next delivery needs. */
  settle(): void {
    if (this.#place === undefined || this.#isParking) return;
    const { ticket, moves } = this.#place;
    if (this.job.started) delete this.job.meta.limit;
    else this.job.meta.limit = { v: 1, ticket, moves };
  }
}
