import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Paths in a folder that is deleted on exit. The destination is the first argument, or else in there too. */
export function places() {
  const folder = mkdtempSync(join(tmpdir(), 'boule-example-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
  return {
    file: join(folder, 'app.db'),
    copy: join(folder, 'copy.db'),
    replicateTo: process.argv[2] ?? join(folder, 'bucket', 'app'),
  };
}
