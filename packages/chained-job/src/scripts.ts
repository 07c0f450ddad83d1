import { defineScript, type Script } from '@sluiceway/redis';
import { paceLua } from '@sluiceway/redis/internal';
import abandonListingSource from './scripts/abandon-listing.lua';
import appendItemsSource from './scripts/append-items.lua';
import beginListingSource from './scripts/begin-listing.lua';
import chainsSource from './scripts/chains.lua';
import checkRunSource from './scripts/check-run.lua';
import commitListingSource from './scripts/commit-listing.lua';
import dueRunsSource from './scripts/due-runs.lua';
import finishRunSource from './scripts/finish-run.lua';
import readRunSource from './scripts/read-run.lua';
import runSource from './scripts/run.lua';
import steerRunSource from './scripts/steer-run.lua';
import stepChainSource from './scripts/step-chain.lua';
import stopChainSource from './scripts/stop-chain.lua';

/** A chain's job that Redis has recorded and the engine should have. */
export type ChainTicket = [chain: number, ticket: string, delayMs: number];

export type StepReply =
  | [status: 'items', entries: string]
  | [status: 'complete', total: number, done: number, failed: number]
  | [status: 'end', tickets: ChainTicket[]];

export type RunReading = [
  fields: string,
  retrying: number,
  chains: number,
  stoppedChains: number,
  stopReason: string,
  rate: string,
];

function runScript<Reply>(name: string, source: string): Script<Reply> {
  return defineScript(name, [paceLua, runSource, chainsSource, source]);
}

export const beginListing = runScript<'listing' | 'refused' | 'taken'>(
  'begin-listing',
  beginListingSource,
);
export const appendItems = runScript<'stored' | 'ended' | 'lost'>(
  'append-items',
  appendItemsSource,
);
export const abandonListing = runScript<null>('abandon-listing', abandonListingSource);
export const commitListing = runScript<['started' | 'more' | 'refused' | 'ended', ChainTicket[]]>(
  'commit-listing',
  commitListingSource,
);
export const stepChain = runScript<StepReply>('step-chain', stepChainSource);
export const finishRun = runScript<null>('finish-run', finishRunSource);
export const stopChain = runScript<0 | 1>('stop-chain', stopChainSource);
export const checkRun = runScript<ChainTicket[]>('check-run', checkRunSource);
export const steerRun = runScript<number>('steer-run', steerRunSource);
export const readRun = runScript<RunReading | null>('read-run', readRunSource);
export const dueRuns = defineScript<string[]>('due-runs', [paceLua, dueRunsSource]);
