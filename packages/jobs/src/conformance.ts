import { adminCases } from './conformance/admin.js';
import { deliveryCases } from './conformance/delivery.js';
import { identityCases } from './conformance/identity.js';
import { outcomeCases } from './conformance/outcomes.js';
import { queueCases } from './conformance/queues.js';
import { type EngineFeature, Rig } from './conformance/rig.js';
import type { Engine } from './engine.js';

export type { EngineFeature };

export interface ConformanceOptions {
  /** Gives an engine on an empty store, for one case. The suite closes it. */
  create(): Engine | Promise<Engine>;
  /** What the engine cannot do. It must refuse these with `UNSUPPORTED`, but for strict order. */
  lacks?: readonly EngineFeature[];
}

export interface ConformanceCase {
  name: string;
  run(): Promise<void>;
}

/** The `Engine` contract as cases for any test runner: `for (const c of cases) test(c.name, c.run)`. */
export function engineConformance({ create, lacks = [] }: ConformanceOptions): ConformanceCase[] {
  const cases = {
    ...deliveryCases,
    ...outcomeCases,
    ...identityCases,
    ...queueCases,
    ...adminCases,
  };
  return Object.entries(cases).map(([name, check]) => ({
    name,
    async run(): Promise<void> {
      const rig = new Rig(await create(), lacks);
      try {
        await check(rig);
      } finally {
        await rig.close();
      }
    },
  }));
}
