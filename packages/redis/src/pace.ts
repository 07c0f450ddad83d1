import paceSource from './scripts/pace.lua';

/** Lua functions to join before a script: `now`, `keepFor`, `notePace` and `readPace`. */
export const paceLua: string = paceSource;
