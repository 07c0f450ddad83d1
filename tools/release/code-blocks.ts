import { readFileSync } from 'node:fs';

export interface CodeBlock {
  /** Of the block's first line of code. */
  line: number;
  code: string;
}

/** The fenced blocks of one language in a Markdown file. */
export function codeBlocks(path: string, language: string): CodeBlock[] {
  const text = readFileSync(path, 'utf8');
  const fence = new RegExp(`^ *\`\`\`${language}\\n(.*?)^ *\`\`\`$`, 'gms');
  return [...text.matchAll(fence)].map((match) => ({
    line: text.slice(0, match.index).split('\n').length + 1,
    code: match[1] as string,
  }));
}
