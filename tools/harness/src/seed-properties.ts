import { configureGlobal } from 'fast-check';

// Property tests are repeatable; SEED=n explores other cases.
configureGlobal({ seed: Number(process.env.SEED ?? 1) });
