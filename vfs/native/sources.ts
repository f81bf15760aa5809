import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** This module runs from dist/vfs/native/, and the C is shipped where it was written. */
const FOLDER = fileURLToPath(new URL('../../../vfs/native/', import.meta.url));

export function sourceFiles(pattern: RegExp): string[] {
  return readdirSync(FOLDER)
    .filter((name) => pattern.test(name))
    .sort()
    .map((name) => join(FOLDER, name));
}

/** Where a build of these very sources for this platform lies under `root`, so a stale one is never found. */
export function binaryUnder(root: string): string {
  const hash = createHash('sha256');
  for (const file of sourceFiles(/\.[ch]$/)) hash.update(readFileSync(file));
  const build = `${process.platform}-${process.arch}-${hash.digest('hex').slice(0, 12)}`;
  // SQLite derives the name of the entry point from the name of the file.
  return join(root, build, process.platform === 'darwin' ? 'boule.dylib' : 'boule.so');
}

/** Holds the build of the machine that packed the package. */
export const SHIPPED_FOLDER: string = fileURLToPath(new URL('prebuilt', import.meta.url));
