import { createHash } from 'node:crypto';
import { join } from 'node:path';
import type { Settings } from '../../../replicator/settings.js';
import { databaseUrl, MAX_NAME_BYTES } from '../../../snapshot/location.js';

/** The settings of the database at `relativePath`, from those of its directory. */
export function discoveredSettings(directory: Settings, relativePath: string): Settings {
  const path = join(directory.path, relativePath);
  const name = nameOf(relativePath);
  return { ...directory, path, realPath: path, name, url: databaseUrl(directory.repository, name) };
}

/** Buckets hold names that were made this way, so it must never change. */
function nameOf(relativePath: string): string {
  if (Buffer.byteLength(relativePath) <= MAX_NAME_BYTES && !/\p{Cc}/u.test(relativePath)) return relativePath;
  const hash = createHash('sha256').update(relativePath).digest('hex').slice(0, 32);
  return `${hash}:${relativePath.replace(/[^ -~]/g, '_').slice(-100)}`;
}
