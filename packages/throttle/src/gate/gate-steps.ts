import { createTurnBatch, defineScript, type Redis } from '@sluiceway/redis';
import gateSource from '../scripts/gate.lua';
import lineSource from '../scripts/line.lua';
import metersSource from '../scripts/meters.lua';
import onceSource from '../scripts/once.lua';
import slotsSource from '../scripts/slots.lua';
import { type Gate, lineKeyOf, type Rule, stateKeyOf } from './gate.js';
import { createRunOnce } from './run-once.js';

/** `try` never joins the line. `senior` joins it, but first may use room that is only granted. */
export type AcquireMode = 'try' | 'join' | 'senior';

export interface Refusal {
  /** Set if the waiter is now in the line. Presenting it again keeps that place. */
  ticket?: string;
  position: number;
  /** 0 for a concurrency limit, where nobody can tell. */
  retryAfterMs: number;
  blocked?: true;
  line?: LineReport;
}

type Acquired = string | { stamp: string; remaining: number } | { ownSlot: true } | Refusal;

/** Each step's arguments and result. */
interface Steps {
  /** Gives a slot's stamp, a rate's spend, or why not. */
  acquire: [[mode: AcquireMode, ticket?: string], Acquired];
  takeOver: [[], false];
  /** Frees a slot, or refunds a spend. For `restMs` the line stands still, and the room is anyone's. */
  release: [[stamp: string, restMs: number], false];
  /** Gives the new stamp, or false if the slot is lost. */
  renew: [[stamp: string, terms: { lease: number; limit: number }], string | false];
  /** Gives up a place in the line, or a grant. */
  leave: [[restMs: number], false];
  /** Records that the job is parked. False if it has left the line meanwhile. */
  parked: [[ticket: string], boolean];
  /** A job that was parked is not there any more, so its grant goes to the next. */
  missed: [[], false];
  /** The last wake-up has been made. */
  forget: [[], false];
  sweep: [[], false];
  free: [[], boolean];
  reset: [[], false];
  block: [[ms: number], false];
  unblock: [[], false];
  count: [[], { used: number; waiting: number }];
}

export type Wake = [id: string, kind: 'parked' | 'unsure' | 'last'];

/** How a contended gate stands after a call. */
export interface LineReport {
  waiting: number;
  /** When time alone can change something. */
  dueInMs: number;
  hasJobs?: true;
  /** The sweep that is on record would come too late. */
  isSooner?: true;
  wakes?: Wake[];
}

export interface Step {
  gate: Gate;
  rule?: Rule;
  /** `[name, id, the rule's number, ...arguments]`, as the script takes it. */
  words: unknown[];
  /** Set once the step has run, if the gate is contended. */
  line?: LineReport;
}

export interface TypedStep<Result> extends Step {
  /** Only a type: it ties the step to its result. */
  readonly result?: Result;
}

export function step<Name extends keyof Steps>(
  gate: Gate,
  rule: Rule | undefined,
  name: Name,
  id: string,
  ...args: Steps[Name][0]
): TypedStep<Steps[Name][1]> {
  return { gate, rule, words: [name, id, 0, ...args], line: undefined };
}

export type SendStep = <Result>(step: TypedStep<Result>) => Promise<Result>;

export interface StepContext {
  /** The engines whose jobs this process can wake. */
  engines(): Record<string, true>;
  /** The values of the live settings that this process follows, if any. */
  settings(): Record<'limit' | 'period', Record<string, number>> | undefined;
  onReport(gate: Gate, report: LineReport): void;
}

interface Reply {
  results: unknown[];
  lines?: (LineReport & { gate: number })[];
}

/** The clock, receipts and rate meters, on which the rate limiter builds its own script. */
export const meterSources: readonly string[] = [onceSource, metersSource];

const gateScript = defineScript(
  'limit-gate',
  [...meterSources, slotsSource, lineSource, gateSource],
  (text: string) => JSON.parse(text) as Reply,
);

const MAX_STEPS = 100;

/** The positions of each gate's steps. Acquires come last, so that they see this turn's releases. */
function groupByGate(steps: Step[]): number[][] {
  const groups = new Map<string, number[]>();
  for (const wantAcquires of [false, true]) {
    for (let index = 0; index < steps.length; index++) {
      const { gate, words } = steps[index] as Step;
      if ((words[0] === 'acquire') !== wantAcquires) continue;
      const group = groups.get(gate.redisKey);
      if (group === undefined) groups.set(gate.redisKey, [index]);
      else group.push(index);
    }
  }
  return [...groups.values()];
}

/** Sends the steps of one event-loop turn as one call of gate.lua. */
export function createStepSender(redis: Redis, context: StepContext): SendStep {
  const runOnce = createRunOnce(redis);

  function encode(steps: Step[], groups: number[][]): { keys: string[]; json: string } {
    const keys: string[] = [];
    const rules = new Map<Rule, number>();
    let wantsSettings = false;
    const gates = groups.map((group) => {
      const { redisKey, meter } = (steps[group[0] as number] as Step).gate;
      const entry: unknown[] = [meter];
      keys.push(redisKey, stateKeyOf(redisKey), lineKeyOf(redisKey));
      for (const index of group) {
        const { rule, words } = steps[index] as Step;
        if (rule !== undefined) {
          if (!rules.has(rule)) rules.set(rule, rules.size + 1);
          words[2] = rules.get(rule);
        }
        wantsSettings ||= words[0] === 'sweep' || words[0] === 'parked';
        entry.push(words);
      }
      return entry;
    });
    const settings = wantsSettings ? context.settings() : undefined;
    const request = { rules: [...rules.keys()], engines: context.engines(), settings, gates };
    return { keys, json: JSON.stringify(request) };
  }

  async function send(steps: Step[]): Promise<unknown[]> {
    const groups = groupByGate(steps);
    const { keys, json } = encode(steps, groups);
    const reply = await runOnce(gateScript, keys, [json]);
    const results = new Array<unknown>(steps.length);
    let next = 0;
    for (const group of groups) for (const index of group) results[index] = reply.results[next++];
    for (const line of reply.lines ?? []) {
      const own = (groups[line.gate] as number[]).map((index) => steps[index] as Step);
      for (const each of own) each.line = line;
      context.onReport((own[0] as Step).gate, line);
    }
    return results;
  }

  const groupOf = redis.isCluster ? ({ gate }: Step) => redis.groupOf(gate.redisKey) : undefined;
  return createTurnBatch({ send, groupOf, maxSize: MAX_STEPS }) as SendStep;
}
