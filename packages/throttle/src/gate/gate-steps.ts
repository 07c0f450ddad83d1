import { defineScript, type Redis } from '@sluiceway/redis';
import { createTurnBatch } from '@sluiceway/redis/internal';
import gateSource from '../scripts/gate.lua';
import lineSource from '../scripts/line.lua';
import metersSource from '../scripts/meters.lua';
import onceSource from '../scripts/once.lua';
import slotsSource from '../scripts/slots.lua';
import type { Gate, Rule } from './gate.js';
import { batchingOf, type RunOnce } from './run-once.js';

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

export type Acquired = string | { stamp: string; remaining: number } | { ownSlot: true } | Refusal;

/** Each step's arguments and result. */
interface Steps {
  /** Gives a slot's stamp, a rate's spend, or why not. */
  acquire: [[mode: AcquireMode, ticket: string | false], Acquired];
  /** An acquire in a chain. False if it was not reached, or was undone. */
  link: [[mode: AcquireMode, ticket: string | false], Acquired | false];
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
  /** Set while the line has jobs. It changes each time that the line has been empty. */
  jobSpell?: string;
  /** The sweep that is on record would come too late. */
  isSooner?: true;
  wakes?: Wake[];
}

export interface Step {
  gate: Gate;
  rule?: Rule;
  name: keyof Steps;
  id: string;
  args: readonly unknown[];
  /** Set once the step has run, if the gate is contended. */
  line?: LineReport;
  /** Its place among the steps of its call, from 1. */
  position: number;
  /** On the first link of a chain: all its links, and how long a line rests if one is undone. */
  chain?: { links: Step[]; restMs: number };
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
  return { gate, rule, name, id, args, line: undefined, position: 0 };
}

/** Links of one `Redis.groupOf` group, as one step that takes all of them or none. */
export function chain(
  links: TypedStep<Acquired | false>[],
  restMs: number,
): TypedStep<(Acquired | false)[]> {
  return Object.assign(links[0] as Step, { chain: { links, restMs } });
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

/** Each gate's steps, numbered. Acquires come last, so that they see this turn's releases. */
function groupByGate(steps: Step[]): Step[][] {
  const groups = new Map<string, Step[]>();
  const add = (each: Step): void => {
    const group = groups.get(each.gate.redisKey);
    if (group === undefined) groups.set(each.gate.redisKey, [each]);
    else group.push(each);
  };
  for (const each of steps) {
    if (each.chain !== undefined) each.chain.links.forEach(add);
    else if (each.name !== 'acquire') add(each);
  }
  for (const each of steps) if (each.name === 'acquire') add(each);
  let position = 0;
  for (const group of groups.values()) for (const each of group) each.position = ++position;
  return [...groups.values()];
}

/** Sends the steps of one event-loop turn as one call of gate.lua. */
export function createStepSender(redis: Redis, runOnce: RunOnce, context: StepContext): SendStep {
  function encode(groups: Step[][], chains: number[][]): { keys: string[]; json: string } {
    const keys: string[] = [];
    const rules = new Map<Rule, number>();
    let wantsSettings = false;
    const gates = groups.map((group) => {
      const { redisKey, stateKey, lineKey, meter } = (group[0] as Step).gate;
      const entry: unknown[] = [meter];
      keys.push(redisKey, stateKey, lineKey);
      for (const { rule, name, id, args } of group) {
        if (rule !== undefined && !rules.has(rule)) rules.set(rule, rules.size + 1);
        wantsSettings ||= name === 'sweep' || name === 'parked';
        entry.push(name, id, rule ? rules.get(rule) : 0, args[0] ?? false, args[1] ?? false);
      }
      return entry;
    });
    const settings = wantsSettings ? context.settings() : undefined;
    const engines = context.engines();
    const request = { rules: [...rules.keys()], engines, settings, gates, chains };
    return { keys, json: JSON.stringify(request) };
  }

  async function send(steps: Step[]): Promise<unknown[]> {
    const groups = groupByGate(steps);
    const chains: number[][] = [];
    for (const { chain } of steps) {
      if (chain !== undefined) chains.push([chain.restMs, ...chain.links.map((l) => l.position)]);
    }
    const { keys, json } = encode(groups, chains);
    const { results, lines = [] } = await runOnce(gateScript, keys, [json]);
    for (const line of lines) {
      const group = groups[line.gate] as Step[];
      for (const each of group) each.line = line;
      context.onReport((group[0] as Step).gate, line);
    }
    const resultOf = ({ position }: Step): unknown => results[position - 1];
    return steps.map((each) => each.chain?.links.map(resultOf) ?? resultOf(each));
  }

  return createTurnBatch({ send, ...batchingOf(redis) }) as SendStep;
}
