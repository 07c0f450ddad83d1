// The root's `prepare` script, which makes `npm install git+…` of this repository give the umbrella.
// It is plain JavaScript because it replaces node_modules while it runs.
import { execSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';

// Not by the user agent, which npm inherits when a pnpm script calls it.
const isNpm = process.env.npm_execpath?.endsWith('npm-cli.js');

// npm runs this twice.
if (isNpm && !existsSync('staged')) {
  const { packageManager } = JSON.parse(readFileSync('package.json', 'utf8'));
  const pnpm = (command) =>
    execSync(`npx --yes ${packageManager} ${command}`, { stdio: 'inherit' });
  // `npx sluiceway` in a checkout runs this too, and must leave its native builds in place.
  if (!existsSync('node_modules/.pnpm')) rmSync('node_modules', { recursive: true, force: true });
  pnpm('install --frozen-lockfile --ignore-scripts');
  pnpm('run build');
  for (const id of readdirSync('packages')) {
    const to = id === 'sluiceway' ? 'staged.tmp' : `staged.tmp/node_modules/@sluiceway/${id}`;
    const { files } = JSON.parse(readFileSync(`packages/${id}/package.json`, 'utf8'));
    for (const name of [...files, 'package.json']) {
      cpSync(`packages/${id}/${name}`, `${to}/${name}`, { recursive: true });
    }
  }
  renameSync('staged.tmp', 'staged');
}
