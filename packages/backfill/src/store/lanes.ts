import { isDeepStrictEqual } from 'node:util';
import { sql } from 'kysely';
import type { Session } from '../plan.js';
import { MAX_PARALLELISM } from '../settings.js';
import { type Pace, rowsPerPart } from '../work/pacing.js';
import { addPart, type Part, readParts, savePart } from './parts.js';
import { type LockedRun, type Run, withRun } from './runs.js';
import { PARTS, toJson } from './tables.js';

/** The lane has no part, and the source has more to hand out. */
interface Unplanned {
  run: Run;
}

/** Deletes a part that has ended, and adds its figures to the run's. */
async function fold(run: LockedRun, part: Part): Promise<void> {
  await run.trx.deleteFrom(PARTS).where('id', '=', part.id).execute();
  await run.update({
    processed: sql`processed + ${part.processed}`,
    covered: sql`covered + ${part.weight ?? part.processed}`,
  });
}

function end(run: LockedRun, hasCallback: boolean): Promise<void> {
  if (run.failed === 0) return run.enter('completed', { callback_due: Number(hasCallback) });
  const rows = run.failed === 1 ? '1 row was' : `${run.failed} rows were`;
  return run.enter('failed', { error: `${rows} set aside; all others are done.` });
}

/** One lane of a run. A lane has at most one part, and a part one batch at a time. */
export class Lane {
  readonly #session: Session;
  readonly #run: string;
  readonly #number: number;
  // Carried from part to part, so that neither the batch size nor a rest that is owed is lost.
  #pace: Pace;

  constructor(session: Session, run: string, number: number) {
    this.#session = session;
    this.#run = run;
    this.#number = number;
    this.#pace = { size: session.plan.firstBatchSize };
  }

  /** The lane's part, or a new one. Undefined if none is left; the last lane to see so ends the run. */
  async claim(): Promise<Part | undefined> {
    const { plan } = this.#session;
    const found = await this.#locked((run) => this.#take(run));
    if (found === undefined || !('run' in found)) return found;
    const planned = plan.planning.then(() => this.#claimNew());
    plan.planning = planned.catch(() => {});
    return planned;
  }

  #locked<Result>(work: (run: LockedRun) => Promise<Result>): Promise<Result | undefined> {
    return withRun(this.#session.db, this.#run, async (run) =>
      run.state === 'running' && this.#number < run.settings.parallelism ? work(run) : undefined,
    );
  }

  async #take(run: LockedRun): Promise<Part | Unplanned | undefined> {
    const lane = this.#number;
    const open: Part[] = [];
    for (const part of await readParts(run.trx, run.run, 'open', MAX_PARALLELISM)) {
      const orphan = (part.lane as number) >= run.settings.parallelism;
      if (part.lane === lane) this.#pace = part.pace;
      if (part.done && (part.lane === lane || orphan)) await fold(run, part);
      else open.push(part);
    }
    const own = open.find((part) => part.lane === lane);
    if (own !== undefined) return own;
    const spare =
      open.find((part) => (part.lane as number) >= run.settings.parallelism) ??
      (await readParts(run.trx, run.run, 'retry', 1))[0];
    if (spare !== undefined) return savePart(run.trx, spare, { lane, pace: this.#pace });
    if (!run.planned) return { run };
    if (open.length === 0) await end(run, this.#session.plan.options.onComplete !== undefined);
    return undefined;
  }

  /** The source is asked outside the lock, so that a slow one cannot hold up a pause. */
  async #claimNew(): Promise<Part | undefined> {
    let found = await this.#locked((run) => this.#take(run));
    while (found !== undefined && 'run' in found) {
      const { planFrom } = found.run;
      const next = await this.#session.reader.plan(planFrom, rowsPerPart(found.run, this.#pace));
      found = await this.#locked(async (run) => {
        const meanwhile = await this.#take(run);
        const unplanned = meanwhile !== undefined && 'run' in meanwhile;
        if (!unplanned || !isDeepStrictEqual(run.planFrom, planFrom)) return meanwhile;
        await run.update({
          plan_from: toJson(next?.next),
          planned: Number(next?.next === undefined),
        });
        if (next === undefined) return this.#take({ ...run, planned: true });
        const { after: cursor, through, weight } = next;
        const fields = {
          lane: this.#number,
          bounds: { through },
          weight,
          cursor,
          pace: this.#pace,
        };
        return addPart(run.trx, run.run, fields);
      });
    }
    return found;
  }
}
