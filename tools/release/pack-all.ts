// Writes every package's tarball to a folder: pnpm pack:all DIR
import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { packAll } from './pack.js';
import { packages } from './packages.js';

const given = process.argv.slice(2).find((argument) => argument !== '--');
if (given === undefined) throw new Error('Name the folder for the tarballs: pnpm pack:all DIR');
const folder = resolve(process.env.INIT_CWD ?? '.', given);
mkdirSync(folder, { recursive: true });
await packAll(folder);
console.log(`Wrote ${packages.length} tarballs to ${folder}`);
