import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { ENGINES, type EngineName, GUARANTEES, type Guarantee } from './terms.js';

export const USAGE = `Usage: pnpm chaos [options]

  --seed N          Chooses the faults and the workload. Default: a random one, which is printed
  --rounds N        The length of the run. A round has 29 faults, of every kind. Default 4
  --engine NAME     ${ENGINES.join(' or ')}. Default: both, side by side
  --soak            In place of the rounds: mild faults only, and a verdict on memory
  --minutes N       The length of the soak. Default 10
  --patience N      Seconds that work may stand still once the faults stop. Default 60
  --sabotage NAME   Breaks a guarantee on purpose, and may be repeated:
                    ${GUARANTEES.join(', ')}
  --keep            Keeps the history of a run that passed

Exit status: 0 passed, 1 failed, 2 wrong usage.`;

export interface Flags {
  seed: number;
  rounds: number;
  engines: readonly EngineName[];
  soakMs: number | undefined;
  patienceMs: number;
  sabotage: Guarantee[];
  keep: boolean;
}

function toNumber(flag: string, text: string, least: number, most: number): number {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new Error(`--${flag} is "${text}"; use a whole number from ${least} to ${most}.`);
}

function toChoice<Name extends string>(flag: string, text: string, names: readonly Name[]): Name {
  if (names.includes(text as Name)) return text as Name;
  throw new Error(`--${flag} is "${text}"; use one of ${names.join(', ')}.`);
}

/** Undefined for `--help`. */
export function readFlags(args: string[]): Flags | undefined {
  const { values } = parseArgs({
    args,
    options: {
      seed: { type: 'string', default: String(randomInt(1_000_000)) },
      rounds: { type: 'string' },
      engine: { type: 'string' },
      soak: { type: 'boolean', default: false },
      minutes: { type: 'string' },
      patience: { type: 'string', default: '60' },
      sabotage: { type: 'string', multiple: true, default: [] },
      keep: { type: 'boolean', default: false },
      help: { type: 'boolean', short: 'h' },
    },
  });
  if (values.help) return undefined;
  const { soak, engine, rounds, minutes } = values;
  const sabotage = values.sabotage.map((name) => toChoice('sabotage', name, GUARANTEES));
  if (soak && rounds !== undefined) throw new Error('A soak has no --rounds; use --minutes.');
  if (!soak && (minutes !== undefined || sabotage.includes('memory'))) {
    throw new Error('--minutes and --sabotage memory are for a soak; add --soak.');
  }
  return {
    seed: toNumber('seed', values.seed, 0, Number.MAX_SAFE_INTEGER),
    rounds: toNumber('rounds', rounds ?? '4', 1, 200),
    engines: engine === undefined ? ENGINES : [toChoice('engine', engine, ENGINES)],
    soakMs: soak ? toNumber('minutes', minutes ?? '10', 1, 60) * 60_000 : undefined,
    patienceMs: toNumber('patience', values.patience, 1, 3_600) * 1_000,
    sabotage,
    keep: values.keep,
  };
}
