// Follows the relative links of the docs and READMEs, and writes their TypeScript blocks out for tsc.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { workspaceRoot } from '../harness/src/workspace.js';
import { codeBlocks } from './code-blocks.js';

const under = (folder: string): string[] =>
  readdirSync(join(workspaceRoot, folder)).map((name) => join(workspaceRoot, folder, name));
const pages = [
  ...under('docs').filter((path) => path.endsWith('.md')),
  ...[workspaceRoot, ...under('packages'), ...under('examples')].map((path) =>
    join(path, 'README.md'),
  ),
];

function anchorsOf(page: string): string[] {
  return [...readFileSync(page, 'utf8').matchAll(/^#+ (.+)$/gm)].map(([, title = '']) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

function brokenLinks(page: string): string[] {
  const prose = readFileSync(page, 'utf8').replace(/```.*?```|`[^`\n]*`/gs, '');
  return [...prose.matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)].flatMap(
    ([link, path = '', anchor]) => {
      const target = path === '' ? page : join(dirname(page), path);
      const markdown = target.endsWith('.md') ? target : join(target, 'README.md');
      const works =
        existsSync(target) && (anchor === undefined || anchorsOf(markdown).includes(anchor));
      return works ? [] : `${relative(workspaceRoot, page)}: ${link.slice(1)} leads nowhere`;
    },
  );
}

// tsconfig.json includes this folder, so the type check that follows reads the blocks.
const folder = join(workspaceRoot, 'tools', 'release', 'doc-blocks');
rmSync(folder, { recursive: true, force: true });
mkdirSync(folder);
for (const page of pages) {
  for (const { line, code } of codeBlocks(page, 'ts')) {
    const name = `${relative(workspaceRoot, page).replaceAll('/', '.')}.${line}.ts`;
    // The padding makes an error's line number that of the page.
    writeFileSync(join(folder, name), `${'\n'.repeat(line - 1)}${code}\nexport {};\n`);
  }
}

const broken = pages.flatMap(brokenLinks);
console.log(broken.length === 0 ? `The links of ${pages.length} pages work.` : broken.join('\n'));
process.exitCode = broken.length === 0 ? 0 : 1;
