import { chmodSync, mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { reapWithParent } from './reaper.js';

let root: string | undefined;

/** A new empty folder, removed when this process ends. */
export function tempDir(): string {
  if (root === undefined) {
    root = mkdtempSync(join(tmpdir(), 'sluiceway-test-'));
    // Database servers run as another user under root, and must reach their own folders.
    chmodSync(root, 0o711);
    reapWithParent('sleep 1; rm -rf -- "$0"', root);
  }
  return mkdtempSync(join(root, 'dir-'));
}
